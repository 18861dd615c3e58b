// The contenders, behind one face: `run(fn, key)` gives the promise of a result.

import { Dispatch } from "../../mod.ts";

const MAKERS = {
  dispatch(limit, { keyed }) {
    const dispatch = new Dispatch(limit);
    return {
      run: keyed
        ? (fn, key) => dispatch.run(fn, { key })
        : (fn) => dispatch.run(fn),
      setKey: (index, key) => dispatch.setKey(index + 1, key),
    };
  },
  async "p-limit"(limit) {
    const { default: pLimit } = await import("p-limit");
    const limited = pLimit(limit);
    return { run: (fn) => limited(fn) };
  },
  async "p-queue"(concurrency, { keyed }) {
    const { default: PQueue } = await import("p-queue");
    const queue = new PQueue({ concurrency });
    let count = 0;
    // Its priority runs the other way.
    return {
      run: keyed
        ? (fn, key) => queue.add(fn, { priority: -key, id: `${count++}` })
        : (fn) => queue.add(fn),
      setKey: (index, key) => (queue.setPriority(`${index}`, -key), true),
    };
  },
  async fastq(limit) {
    const { default: fastq } = await import("fastq");
    const queue = fastq.promise((fn) => fn(), limit);
    return { run: (fn) => queue.push(fn) };
  },
  async async(limit, { keyed }) {
    const { default: async } = await import("async");
    // A callback worker, which is its fastest kind.
    const worker = (fn, done) => fn().then((value) => done(null, value), done);
    const queue = (keyed ? async.priorityQueue : async.queue)(worker, limit);
    return {
      run: keyed
        ? (fn, key) => queue.pushAsync(fn, key)
        : (fn) => queue.pushAsync(fn),
    };
  },
  async bottleneck(maxConcurrent) {
    const { default: Bottleneck } = await import("bottleneck");
    const limiter = new Bottleneck({ maxConcurrent });
    return { run: (fn) => limiter.schedule(fn) };
  },
};

export function makeLimiter(name, options = {}) {
  return MAKERS[name](16, options);
}
