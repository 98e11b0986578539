/** Node 20 lacks `Promise.withResolvers`, which libp2p and Shoal use. Import this file for its effect. */
Promise.withResolvers ??= <T>(): PromiseWithResolvers<T> => {
  const result = {} as PromiseWithResolvers<T>;
  result.promise = new Promise<T>((resolve, reject) => {
    result.resolve = resolve;
    result.reject = reject;
  });
  return result;
};

export {};
