import { serve } from "../../threads/mod.ts";
import work from "./threads_work.ts";

serve(work);
