// Builds `dist/`, the JavaScript and type declarations that npm installs.
// npm runs it through the `prepare` script, for `npm pack` and for Git URLs.

async function run(program: string, ...args: string[]): Promise<void> {
  const command = new Deno.Command(program, { args, stderr: "inherit" });
  const { code } = await command.output();
  if (code !== 0) Deno.exit(code);
}

const tarball = "dist/package.tgz";

await Deno.remove("dist", { recursive: true }).catch((error) => {
  if (!(error instanceof Deno.errors.NotFound)) throw error;
});
await Deno.mkdir("dist");
await run(
  Deno.execPath(),
  "pack",
  "--quiet",
  "--allow-dirty",
  "--no-source-maps",
  `--output=${tarball}`,
);
await run("tar", "-xzf", tarball, "--strip-components=1", "-C", "dist");
for (const file of ["package.tgz", "package.json", "README.md", "LICENSE"]) {
  await Deno.remove(`dist/${file}`);
}
