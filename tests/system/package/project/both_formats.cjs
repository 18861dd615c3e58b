// Prints how many copies of the library a program gets that uses `require`.

const { Dispatch, GroupQueue } = require("@maxgo/dispatch");

import("@maxgo/dispatch").then((imported) =>
  console.log(JSON.stringify({
    sameAsImport: imported.Dispatch === Dispatch,
    sharedByEntryPoints:
      require("@maxgo/dispatch/queues").GroupQueue === GroupQueue,
  }))
);
