// A module for the worker command. Its one job ends the worker.

import process from "node:process";
import { Jobs } from "@maxgo/dispatch/jobs";

const jobs = new Jobs();
jobs.define("last", {
  run() {
    console.log("The job ran");
    process.kill(process.pid, "SIGTERM");
  },
});
await jobs.enqueue("last", []);
export default jobs;
