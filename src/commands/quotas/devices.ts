/** The file systems that a quota command is about, and the edits that it gathers for them. */
import type { ClusterConfig } from '../../../cluster/membership/config.generated.js';
import { AdminClient } from '../../daemon/admin-client.js';
import { fileSystemNamed } from '../../daemon/names.js';
import type {
  LimitsEdit,
  PolicyEdit,
  PolicyRow,
  QuotaKind,
  QuotaRow,
} from '../../manager/quota/quota-protocol.generated.js';
import type { CatalogRecord, FilesetRecord } from '../../metadata/catalog.generated.js';
import { filesetNamed } from '../filesets/named-filesets.js';

/** They travel in one message, and are made in one command. */
const MAX_EDITS = 10_000;

/** A file system, or a fileset in it. */
export interface Place {
  readonly device: Device;
  readonly fileset?: number | undefined;
}

export class Device {
  readonly limitsEdits: LimitsEdit[] = [];
  readonly policyEdits: PolicyEdit[] = [];
  readonly filesets: readonly FilesetRecord[];
  private readonly filesetNames: Map<number, string>;

  constructor(
    private readonly admin: AdminClient,
    readonly name: string,
    readonly perFileset: boolean,
    private readonly catalog: CatalogRecord,
    readonly policies: readonly PolicyRow[],
  ) {
    this.filesets = catalog.filesets.filter(({ state }) => state === 'live');
    this.filesetNames = new Map(this.filesets.map(({ id, name }) => [id, name]));
  }

  filesetNamed(name: string): number {
    return filesetNamed({ catalog: this.catalog, fileSystem: this.name }, name).id;
  }

  /** A number, if the fileset is newer than this command. */
  nameOfFileset(id: number): string {
    return this.filesetNames.get(id) ?? `${id}`;
  }

  /** As commands take it. */
  label(fileset: number | undefined): string {
    return fileset === undefined ? this.name : `${this.name}:${this.nameOfFileset(fileset)}`;
  }

  /** A fileset that has no policy of its own has no defaults, and the file system's grace periods. */
  policy(kind: QuotaKind, fileset?: number): PolicyRow {
    const own = this.policies.find((row) => row.kind === kind && row.fileset === fileset);
    if (own) return own;
    const none = { soft: 0, hard: 0 };
    return { ...this.policy(kind), fileset, defaults: { bytes: none, inodes: none }, defaultsOn: false };
  }

  /** Refuses a fileset in which such owners have no quotas of their own. */
  checkScope(kind: QuotaKind, fileset: number | undefined): void {
    if (fileset === undefined) return;
    if (kind === 'fileset') throw new Error(`what holds for all filesets is set for ${this.name}, without a fileset`);
    if (this.perFileset) return;
    throw new Error(
      `${kind} quotas of ${this.name} span the file system: name no fileset, or run mmchfs ${this.name} --perfileset-quota`,
    );
  }

  async list(kind: QuotaKind, fileset?: number, id?: number): Promise<QuotaRow[]> {
    const rows: QuotaRow[] = [];
    let after: string | undefined;
    do {
      const page = await this.admin.call('listQuotas', { fileSystem: this.name, kind, fileset, id, after });
      rows.push(...page.rows);
      after = page.next;
    } while (after !== undefined);
    return rows;
  }
}

export class Devices {
  private readonly opened = new Map<string, Device>();

  private constructor(
    readonly admin: AdminClient,
    private readonly config: ClusterConfig,
  ) {}

  static async connect(): Promise<Devices> {
    const admin = new AdminClient();
    return new Devices(admin, (await admin.call('view', {})).config);
  }

  async named(device: string): Promise<Device> {
    const { name, quotas, perFilesetQuotas } = fileSystemNamed(this.config, device);
    if (!quotas) throw new Error(`${name} has no quotas: mmchfs ${name} -Q yes turns them on`);
    const known = this.opened.get(name);
    if (known) return known;
    const [catalog, policies] = await Promise.all([
      this.admin.call('catalog', { fileSystem: name }),
      this.admin.call('quotaPolicies', { fileSystem: name }),
    ]);
    const opened = new Device(this.admin, name, perFilesetQuotas, catalog, policies);
    this.opened.set(name, opened);
    return opened;
  }

  /** From `DEVICE` or `DEVICE:FILESET`. */
  async place(word: string): Promise<Place> {
    const { device: name, fileset } = splitPlace(word);
    const device = await this.named(name);
    return { device, fileset: fileset === undefined ? undefined : device.filesetNamed(fileset) };
  }

  /** Without words, all file systems that have quotas. */
  async places(words: readonly string[]): Promise<Place[]> {
    const all = this.config.fileSystems.filter(({ quotas }) => quotas).map(({ name }) => name);
    if (words.length + all.length === 0)
      throw new Error('no file system has quotas: mmchfs DEVICE -Q yes turns them on');
    const places: Place[] = [];
    for (const word of new Set(words.length > 0 ? words : all)) places.push(await this.place(word));
    return places;
  }

  /** For a command that takes either names or `-a`. */
  placesOrAll(words: readonly string[], all: boolean | undefined): Promise<Place[]> {
    if (words.length > 0 === Boolean(all)) throw new Error('name file systems, or give -a for all that have quotas');
    return this.places(words);
  }

  /** Makes the edits that were gathered. A mistake in one leaves every file system as it is. */
  async save(): Promise<void> {
    const requests = [...this.opened.values()]
      .map(({ name, limitsEdits, policyEdits }) => ({ fileSystem: name, limits: limitsEdits, policies: policyEdits }))
      .filter(({ limits, policies }) => limits.length + policies.length > 0);
    if (requests.some(({ limits, policies }) => limits.length + policies.length > MAX_EDITS)) {
      throw new Error(`one command can set at most ${MAX_EDITS} quotas of a file system`);
    }
    for (const request of requests.slice(1)) await this.admin.call('editQuotas', { ...request, checkOnly: true });
    for (const request of requests) await this.admin.call('editQuotas', request);
  }
}

/** The name of a fileset may have colons, and that of a file system may not. */
export function splitPlace(word: string): { device: string; fileset: string | undefined } {
  const [device = '', ...rest] = word.split(':');
  return { device, fileset: rest.length > 0 ? rest.join(':') : undefined };
}
