// Imported on demand, as a whole: most commands need none of it, nor the libraries behind it.
export { BACKFILL_OPTIONS, Backfill } from "./backfill.js";
export { checkHeaders } from "./headers.js";
export { fileJob, findFiles, planJobs } from "./jobs.js";
export { runJob } from "./load.js";
export { objectSource } from "./sources/objects.js";
export { Target } from "./target.js";
export { Ledger } from "./write/ledger.js";
export { Rejects } from "./write/rejects.js";
