import { expect, inject, test, vi } from "vitest";
import cases from "./cases.cjs";

const fake = inject("fake");
if (fake) vi.useFakeTimers();
const library = {
  ...await import("@maxgo/dispatch"),
  ...await import("@maxgo/dispatch/stream"),
  ...await import("@maxgo/dispatch/monitor"),
  ...await import("@maxgo/dispatch/jobs"),
};
cases({ test, expect, runner: vi, fake, library });
