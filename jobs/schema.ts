import { refuse } from "../internal/check.ts";

/** A Standard Schema, as made by zod, Valibot, ArkType and other libraries. */
export interface StandardSchemaV1<Input = unknown, Output = Input> {
  /** The members that the standard defines. */
  readonly "~standard": {
    readonly version: 1;
    readonly validate: (value: unknown) =>
      | { readonly value: Output; readonly issues?: undefined }
      | { readonly issues: readonly { readonly message: string }[] }
      | Promise<
        | { readonly value: Output; readonly issues?: undefined }
        | { readonly issues: readonly { readonly message: string }[] }
      >;
    readonly types?:
      | { readonly input: Input; readonly output: Output }
      | undefined;
  };
}

interface Issue {
  readonly message: string;
  readonly path?: readonly (PropertyKey | { key: PropertyKey })[] | undefined;
}

/** Accepts a Standard Schema, which in some libraries is a function. */
export function checkSchema<T extends StandardSchemaV1>(
  name: string,
  value: T,
): T {
  return typeof value?.["~standard"]?.validate === "function"
    ? value
    : refuse(name, "a Standard Schema", value);
}

/** One step into a value, as JavaScript would write it. */
export function pathSegment(key: PropertyKey): string {
  if (typeof key !== "string") return `[${String(key)}]`;
  return /^[a-z_$][\w$]*$/i.test(key) ? `.${key}` : `[${JSON.stringify(key)}]`;
}

/** The error for arguments that a schema refused. Its `cause` is the issues. */
export function schemaError(job: string, issues: readonly Issue[]): TypeError {
  const lines = issues.slice(0, 10).map(({ message, path = [] }) => {
    const keys = path.map((step) => typeof step === "object" ? step.key : step);
    return `args${keys.map(pathSegment).join("")}: ${message}`;
  });
  return new TypeError(
    `The arguments of job ${JSON.stringify(job)} are invalid: ${
      lines.join("; ")
    }`,
    { cause: issues },
  );
}
