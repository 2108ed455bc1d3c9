/* Threads that help one local solve. They start when there is first work to share, and end with the
 * solve, so a small model starts none and a process may fork between solves. */
#ifndef ALM_THREADS_H
#define ALM_THREADS_H

#include "base/real.h"

/* `scratch` belongs to the thread. */
typedef void (*alm_task)(void *context, alm_index task, void *scratch);

/* Between these, the calling thread may have helpers, up to so many threads in all. */
ALM_API void alm_allow_threads(alm_index count);
ALM_API void alm_end_threads(void);

ALM_API int alm_may_share(void);
/* From a clock that never goes back. */
ALM_API double alm_seconds(void);
/* Run all tasks, which begin in order. Returns 0, and runs none, if there are no helpers. */
ALM_API int alm_share(alm_index count, alm_task run, void *context, size_t scratch_bytes);
/* For a task that needs an earlier one. */
ALM_API void alm_await_task(alm_index task);
/* Add to a count that tasks share, and return the sum. */
ALM_API alm_index alm_add_shared(alm_index *count, alm_index more);

#endif
