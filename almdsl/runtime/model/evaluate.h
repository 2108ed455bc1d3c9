/* Values and derivatives of a model. Values are as written; the variables that are passed in, and
 * those that derivatives are by, may be in other units. */
#ifndef ALM_EVALUATE_H
#define ALM_EVALUATE_H

#include "model/problem.h"

/* Which Taylor model: one whose squares are those of their roots' polynomials, or the plain one. */
enum { ALM_NO_TAYLOR, ALM_TAYLOR_WITH_SQUARES, ALM_PLAIN_TAYLOR };

typedef struct {
    const alm_problem *problem;
    const alm_real *units; /* Unless null, a variable as written is its unit times the one given. */
    const alm_real *origin;  /* Unless null, all but the kernels measure the variables from here. */
    const alm_real *offsets; /* Of the rows: the problem's own, or those that go with the origin. */
    alm_real *slots;
    alm_real *outputs;        /* The slots of the constraints, then of the objective. */
    alm_real *weights;        /* Of each row in the Hessian, from the first link of variables on. */
    alm_real *output_weights; /* Those of the outputs, which the caller sets. */
    alm_real *jacobian;
    alm_real *hessian;
    alm_real *arguments;
    alm_real *results;
    alm_real *registers;
    alm_real *local_jacobian;
    alm_real *local_hessian;
    alm_real *chain_scratch;
    alm_real *root_scratch;
    alm_real *tensors;
    alm_real *monomials;
    int uses_taylor; /* Each kernel is replaced by this Taylor model at the last expansion. */
    alm_real hessian_weight; /* The objective's weight in a constant Hessian at hand; else NaN. */
    int keeps_hessian;
    int ignores_objective; /* It then counts as zero. */
    /* The objective is the sum of these. The second has the digits that a large constant hides. */
    alm_real objective_constant;
    alm_real varying_objective;
    alm_index value_count;
    alm_index derivative_count;
} alm_evaluator;

ALM_API void alm_evaluator_layout(alm_evaluator *evaluator, const alm_problem *problem,
                                  alm_arena *arena);
ALM_API void alm_evaluate_inputs(alm_evaluator *evaluator, const alm_real *inputs);
/* Each returns whether all that it computed is finite. Derivatives are at the last values. */
ALM_API int alm_evaluate(alm_evaluator *evaluator, const alm_real *variables);
ALM_API int alm_differentiate(alm_evaluator *evaluator);
/* The gradient of the outputs, each times its weight. */
ALM_API void alm_weighted_gradient(const alm_evaluator *evaluator, const alm_real *weights,
                                   alm_real *gradient);

/* For the other files of model/. */
ALM_API void alm_gather_arguments(alm_evaluator *evaluator, const alm_family *family,
                                  alm_index block);
/* On the arguments that were gathered. */
ALM_API void alm_run_kernel(const alm_evaluator *evaluator, const alm_family *family, int kind,
                            alm_real *out);
/* Adds its values to the slots, or its derivatives to the local ones. */
ALM_API void alm_run_family(alm_evaluator *evaluator, const alm_family *family, int kind);
#if ALM_HOSTED
/* Compute a block's `results`; add them to their targets. */
ALM_API void alm_run_block(alm_evaluator *evaluator, const alm_family *family, alm_index block,
                           int kind);
ALM_API void alm_add_block(const alm_evaluator *evaluator, const alm_family *family,
                           alm_index block, int kind);
/* Do both for a family's blocks on several threads, if that pays. Returns how many are done. */
ALM_API alm_index alm_share_family(alm_evaluator *evaluator, const alm_family *family, int kind);
#else
#define alm_share_family(evaluator, family, kind) 0
#endif
ALM_API void alm_find_roots(alm_evaluator *evaluator, const alm_family *family, alm_index member);
ALM_API void alm_weigh_links(alm_evaluator *evaluator, alm_index first_row, alm_index end_row);
ALM_API void alm_apply_chain_rule(alm_evaluator *evaluator);

/* Store each kernel's tensors at the last values. A step does without the singular entries. */
ALM_API void alm_expand(alm_evaluator *evaluator, int drops_singular);
ALM_API void alm_run_polynomial(alm_evaluator *evaluator, const alm_family *family, alm_index block,
                                int kind);

#endif
