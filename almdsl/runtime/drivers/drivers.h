/* The drivers stand between a caller and a method. Each calls the next, more than once if it has
 * reason to, and returns the status. Given a workspace with no arrays, it only takes its share. */
#ifndef ALM_DRIVERS_H
#define ALM_DRIVERS_H

#include "session/session.h"

/* solve.c: a whole solve, but for jumps, which jumps/jumps.h adds. */
ALM_API void alm_solve(const alm_problem *problem, const alm_options *options,
                       const alm_real *inputs, alm_arena workspace, alm_result *result);
/* The highest driver that the problem's method has. The rest are in the order of their calls. */
ALM_API int alm_drive(alm_session *session, alm_arena *arena);
ALM_API int alm_solve_and_confirm(alm_session *session, alm_arena *arena); /* feasibility.c */
ALM_API int alm_solve_sharply(alm_session *session, alm_arena *arena);     /* origin.c */
ALM_API int alm_solve_in_phases(alm_session *session, alm_arena *arena);   /* phases.c */
ALM_API int alm_solve_squares(alm_session *session, alm_arena *arena);     /* fits.c */
ALM_API int alm_solve_by_method(alm_session *session, alm_arena *arena);   /* phases.c */
ALM_API int alm_solve_system(alm_session *session, alm_arena *arena);      /* systems.c */
ALM_API int alm_solve_with_pairs(alm_session *session, alm_arena *arena);  /* pairs.c */
ALM_API int alm_run_method(alm_session *session, alm_arena *arena);        /* phases.c */
ALM_API int alm_solve_by_newton(alm_session *session, alm_arena *arena);   /* attempts.c */

ALM_API int alm_is_at_limit(int status);
/* The next solve is a cold one from this point, which may be the result's. */
ALM_API void alm_start_from(alm_session *session, const alm_real *point);
/* A driver's state stays in the workspace, for a solve that resumes. It begins with an alm_index
 * for its mark. If there is nothing to resume, it is all zeros. */
ALM_API alm_real *alm_take_state(const alm_session *session, alm_arena *arena, void *state,
                                 size_t size);
ALM_API void alm_leave_state(alm_real *place, void *state, size_t size, int status);

#endif
