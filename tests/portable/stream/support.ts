// Sources and handlers that the tests of streams steer by hand.

import { DispatchStream, flatMap, map } from "@maxgo/dispatch/stream";
import { deferred, never } from "../../support/helpers.ts";

export const same = (input) => input;

/** Gives the outputs of a stream, and its `error` if it has one. */
export async function outcome(stream) {
  const outputs = [];
  try {
    for await (const output of stream) outputs.push(output);
    return { outputs };
  } catch (error) {
    return { outputs, error };
  }
}

/** Gives the outputs of a stream that must not fail. */
export async function collect(stream) {
  const result = await outcome(stream);
  if ("error" in result) throw result.error;
  return result.outputs;
}

/** Counts from 0, and from `length` on answers with `atEnd()`: by default never. */
export function counter(length = Infinity, atEnd = never) {
  const source = {
    taken: 0,
    returned: 0,
    [Symbol.asyncIterator]: () => source,
    next: () =>
      source.taken < length
        ? Promise.resolve({ value: source.taken++, done: false })
        : atEnd(),
    return() {
      source.returned++;
      return Promise.resolve({ done: true });
    },
  };
  return source;
}

/** A handler whose `calls` end when the test says so, or when they are aborted. */
export function manual() {
  function handler(input, { id, signal }) {
    const call = { input, id, signal, ...deferred() };
    signal.addEventListener("abort", () => call.reject(signal.reason));
    handler.calls.push(call);
    return call.promise;
  }
  handler.calls = [];
  handler.aborted = () => handler.calls.map((call) => call.signal.aborted);
  return handler;
}

/** The functions that must all behave as `map` does. */
export const STAGES = {
  map,
  flatMap: (source, handler, options) =>
    flatMap(source, async function* (input, task) {
      yield await handler(input, task);
    }, options),
};

/** Gives the two ends of a new `DispatchStream`. */
export function ends(handler, options) {
  const { readable, writable } = new DispatchStream(handler, options);
  return { reader: readable.getReader(), writer: writable.getWriter() };
}
