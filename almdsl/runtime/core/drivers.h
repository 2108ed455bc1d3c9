/* The drivers that stand between alm_solve and a method. Each calls the next, more than once if it
 * has reason to, and returns the status. Given a workspace with no arrays, it only counts. */
#ifndef ALM_DRIVERS_H
#define ALM_DRIVERS_H

#include "core/session.h"

/* solve.c: the highest that the method has. */
ALM_API int alm_drive(alm_session *session, alm_arena *arena);
#if !ALM_PAPER
/* feasibility.c */
ALM_API int alm_solve_and_confirm(alm_session *session, alm_arena *arena);
/* origin.c */
ALM_API int alm_solve_sharply(alm_session *session, alm_arena *arena);
#endif
/* phases.c: least-squares steps, then the method, with its pairs if there are any. */
ALM_API int alm_solve_in_phases(alm_session *session, alm_arena *arena);

#if !ALM_PAPER
ALM_API int alm_is_at_limit(int status);
/* The next solve is a cold one from this point, which may be the result's. */
ALM_API void alm_start_from(alm_session *session, const alm_real *point);
/* A driver's state stays in the workspace, for a solve that resumes. It begins with an alm_index
 * for its mark. If there is nothing to resume, it is all zeros. */
ALM_API alm_real *alm_take_state(const alm_session *session, alm_arena *arena, void *state,
                                 size_t size);
ALM_API void alm_leave_state(alm_real *place, void *state, size_t size, int status);
#endif

#endif
