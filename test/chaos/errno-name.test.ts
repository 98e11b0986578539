import { constants } from 'node:os';
import { getSystemErrorName } from 'node:util';
import test from 'ava';
import { errnoName } from './errno-name.js';

test('errnos get their names whether or not Node knows them', (t) => {
  for (const name of ['ESTALE', 'EDQUOT', 'ENOLCK', 'EIO', 'ENOTCONN']) {
    const errno = -constants.errno[name];
    t.is(errnoName({ errno, code: getSystemErrorName(errno) }), name);
  }
});
