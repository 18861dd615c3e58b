// Adds up the sizes of the files below each path, with at most 16 calls to the
// file system at once:
//
//   deno run --allow-read examples/du.ts [PATH...]

import { Dispatch } from "@maxgo/dispatch";

const disk = new Dispatch({ maxGo: 16 });

function sizeOf(path: string): Promise<number> {
  return disk.run(async ({ waitFor }) => {
    const { isDirectory, size } = await Deno.lstat(path);
    if (!isDirectory) return size;
    const entries = await Array.fromAsync(Deno.readDir(path));
    const children = entries.map(({ name }) => sizeOf(`${path}/${name}`));
    // With a plain `await`, folders would fill every slot, and wait for ever
    // for children that cannot start. `waitFor` gives the slot up meanwhile.
    const sizes = await waitFor(Promise.all(children));
    return sizes.reduce((sum, size) => sum + size, 0);
  }).catch((error: Error) => {
    console.error(`du: ${error.message}`);
    Deno.exitCode = 1;
    return 0;
  });
}

for (const path of Deno.args.length ? Deno.args : ["."]) {
  console.log(`${await sizeOf(path)}\t${path}`);
}
