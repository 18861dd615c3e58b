// Drives real Chromium, for the tests that click.

import { chromium } from "playwright-core";
import { findProgram } from "./programs.ts";

const executablePath = findProgram("chromium");

/** Options for a `describe` that uses {@linkcode launchChromium}. */
export const NEEDS_CHROMIUM = {
  ignore: !executablePath,
  // Playwright keeps timers and signal handlers of its own.
  sanitizeOps: false,
  sanitizeResources: false,
};

/** Gives a Playwright browser. End it with `await using`. */
export function launchChromium() {
  return chromium.launch({ executablePath, args: ["--disable-quic"] });
}
