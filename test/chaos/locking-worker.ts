/** The program for the counter and for SQLite: `python3 -c LOCKING_WORKER MOUNT_POINT`. It takes one call at a time. */
export const LOCKING_WORKER = `
import contextlib, errno, fcntl, json, os, sqlite3, sys
mount_point = sys.argv[1]
counter = database = None
DATABASE = ['rows.db', 'rows.db-journal']
CHANGED = {'add': ['counter'], 'insert': DATABASE + ['.'], 'inspect': DATABASE + ['.']}
SYNCED = {'SQLITE_IOERR_FSYNC': DATABASE, 'SQLITE_IOERR_DIR_FSYNC': ['.']}

def add(amount):
    global counter, syncing
    if counter is None:
        counter = os.open(mount_point + '/chaos/counter', os.O_RDWR)
    fcntl.lockf(counter, fcntl.LOCK_EX)
    value = int(os.pread(counter, 32, 0) or 0) + amount
    if amount:
        os.pwrite(counter, b'%16d' % value, 0)
        syncing = ['counter']
        os.fsync(counter)
        syncing = []
    fcntl.lockf(counter, fcntl.LOCK_UN)
    return value

def connect():
    global database
    if database is None:
        database = sqlite3.connect(mount_point + '/chaos/rows.db', timeout=600, isolation_level=None)
        # A commit is the removal of the journal, which only EXTRA makes durable.
        database.execute('PRAGMA synchronous = EXTRA')
        database.execute('CREATE TABLE IF NOT EXISTS rows (id INTEGER PRIMARY KEY, filler BLOB UNIQUE)')
    return database

def insert(row):
    connect().execute('BEGIN IMMEDIATE')
    database.execute('INSERT INTO rows VALUES (?, randomblob(40))', (row,))
    database.execute('COMMIT')

def inspect():
    column = lambda query: [value for value, in connect().execute(query)]
    return {'rows': column('SELECT id FROM rows'), 'integrity': '; '.join(column('PRAGMA integrity_check'))}

def close():
    global counter, database
    with contextlib.suppress(OSError, sqlite3.Error):
        if counter is not None:
            os.close(counter)
        if database is not None:
            database.close()
    counter = database = None

def is_mounted():
    with open('/proc/self/mountinfo') as file:
        return any(' %s ' % mount_point in line and ' - fuse' in line for line in file)

def code_of(error, was_mounted):
    if isinstance(error, OSError):
        bare = error.errno == errno.ENOENT and not (was_mounted and is_mounted())
        return 'ENOTCONN' if bare else errno.errorcode[error.errno]
    # SQLite hides the errno of a failed call. If it cannot open a file for writing, it settles for reading.
    failed_calls = 'disk I/O error', 'unable to open database file', 'attempt to write a readonly database'
    return 'EIO' if str(error) in failed_calls else type(error).__name__

for line in sys.stdin:
    order = json.loads(line)
    was_mounted = is_mounted()
    syncing = []
    try:
        outcome = {'value': globals()[order['call']](**order['request'])}
    except Exception as error:
        name = getattr(error, 'sqlite_errorname', '')
        outcome = {'code': code_of(error, was_mounted), 'message': ('%s %s' % (error, name)).strip()}
        outcome.update(changed=CHANGED[order['call']], synced=SYNCED.get(name, syncing))
        close()
    print(json.dumps({'id': order['id'], **outcome}), flush=True)
`;
