// Lets the event loop turn before it serves, where early messages get lost.

import { serve } from "@maxgo/dispatch/threads";

await new Promise((resolve) => setTimeout(resolve, 100));
serve((n) => 2 * n);
