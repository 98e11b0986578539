/** What `-N` takes: names, numbers, ranges of numbers, hosts, classes and node files. */
import { isIPv6 } from 'node:net';
import { isManagerNode } from '../../cluster/membership/cluster-view.js';
import type { ClusterConfig, NodeConfig } from '../../cluster/membership/config.generated.js';
import type { NodeId } from '../../cluster/rpc/transport.js';
import { at } from '../stanzas/mistakes.js';
import { namesFile, nodeLines, splitDescriptor, splitList } from '../stanzas/node-file.js';

/** The classes that the configuration alone does not tell, for the commands that know them. */
export interface LiveClasses {
  readonly localhost?: readonly NodeId[];
  readonly mount?: readonly NodeId[];
}

/** Returns at least one node, each once, in the order in which they were named. A node goes before a file. */
export function resolveNodes(config: ClusterConfig, lists: readonly string[], live: LiveClasses = {}): NodeConfig[] {
  const unknown = (word: string): never => {
    throw new Error(`the cluster has no node ${word}`);
  };
  const find = (word: string): NodeConfig[] | undefined => findNodes(config, word, live);
  const readFile = (path: string): NodeConfig[] =>
    nodeLines(path).flatMap(({ where, text }) => at(where, () => find(text) ?? unknown(text)));
  const nodes = lists.flatMap(splitList).flatMap((word) => find(word) ?? (namesFile(word) ? readFile : unknown)(word));
  if (nodes.length === 0) throw new Error(`no node of the cluster is among ${lists.join(',')}`);
  return [...new Set(nodes)];
}

function findNodes(config: ClusterConfig, word: string, live: LiveClasses): NodeConfig[] | undefined {
  if (word.includes('/')) return undefined;
  const { nodes } = config;
  const named = nodes.find(({ name }) => name === word) ?? nodes.find(({ id }) => `${id}` === word);
  if (named) return [named];
  const isMember = classNamed(config, word.toLowerCase(), live);
  if (isMember) return nodes.filter(isMember);
  const [, first, last] = /^(\d+)-(\d+)$/.exec(word) ?? [];
  if (first) return nodes.filter(({ id }) => id >= Number(first) && id <= Number(last));
  return nodeAtHost(nodes, word);
}

function classNamed(
  config: ClusterConfig,
  name: string,
  live: LiveClasses,
): ((node: NodeConfig) => boolean) | undefined {
  switch (name) {
    case 'all':
    case 'linuxnodes':
      return () => true;
    case 'quorumnodes':
      return ({ quorum }) => quorum;
    case 'nonquorumnodes':
      return ({ quorum }) => !quorum;
    case 'managernodes':
      return isManagerNode;
    case 'clientnodes':
      return (node) => !isManagerNode(node);
    case 'nsdnodes':
      return ({ id }) => config.nsds.some(({ servers }) => servers.includes(id));
    case 'localhost':
    case 'mount': {
      const ids = live[name];
      if (!ids && name === 'mount') throw new Error('this command does not take the node class mount');
      return ids && (({ id }) => ids.includes(id));
    }
    default:
      return undefined;
  }
}

/** A descriptor's designations are passed over, so that the file which made the cluster also names its nodes. */
function nodeAtHost(nodes: readonly NodeConfig[], word: string): NodeConfig[] | undefined {
  const { host, port } =
    isIPv6(word) && !/^\w+::$/.test(word) ? { host: word, port: undefined } : splitDescriptor(word);
  const wanted = host.toLowerCase();
  const namesOf = (node: NodeConfig): string[] =>
    [node.name, node.host, node.adminName || node.name].map((name) => name.toLowerCase());
  const onPort = nodes.filter((node) => port === undefined || node.port === Number(port));
  let found = onPort.filter((node) => namesOf(node).includes(wanted));
  if (found.length === 0 && /^[a-z]/.test(wanted)) {
    found = onPort.filter((node) => namesOf(node).some((name) => name.startsWith(`${wanted}.`)));
  }
  if (found.length > 1) throw new Error(`${word} could be any of ${found.map(({ name }) => name).join(', ')}`);
  return found.length === 1 ? found : undefined;
}
