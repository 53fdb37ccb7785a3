// Imported on demand, as a whole: most commands need none of it, nor the libraries behind it.
export { BACKFILL_OPTIONS, Backfill } from "./backfill.js";
export { checkHeaders } from "./headers.js";
export { fileJob, findFiles, planJobs } from "./jobs.js";
export { Ledger } from "./ledger.js";
export { runJob } from "./load.js";
export { objectSource } from "./objects.js";
export { Rejects } from "./rejects.js";
export { Target } from "./target.js";
