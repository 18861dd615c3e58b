// The work of the thread benchmarks. tinypool loads this module as it is.

/** Keeps a core busy for `rounds` steps of xorshift, with no use of memory. */
export default function work({ seed, rounds }) {
  let state = seed;
  for (let round = 0; round < rounds; round++) {
    state ^= state << 13;
    state ^= state >>> 17;
    state ^= state << 5;
  }
  return state;
}
