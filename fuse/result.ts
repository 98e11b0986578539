import type { Result } from './file-system.js';

/** `then` for a `Result`: a value that is at hand costs no promise and no turn of the event loop. */
export function after<T, U>(result: Result<T>, next: (value: T) => Result<U>): Result<U> {
  return result instanceof Promise ? result.then(next) : next(result);
}
