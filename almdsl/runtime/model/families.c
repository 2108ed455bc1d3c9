/* Run a family's kernel on each block of its members: gather what they read, and add the results to
 * their targets. */
#include "model/evaluate.h"
#include "tape/interpret.h"

ALM_INLINED void scatter_add(alm_index runs, int lanes, const alm_real *restrict values,
                             const alm_index *restrict targets, alm_real *restrict sums) {
    for (alm_index run = 0; run < runs; run++, targets += lanes, values += lanes)
        if (lanes == 1)
            sums[*targets] += *values;
        else
            alm_scatter_run(values, targets, sums);
}

/* A kernel reads whole vectors, and would have to wait for those that were written in pieces. */
ALM_INLINED void gather(alm_index runs, int lanes, const alm_real *source, const alm_index *places,
                        alm_real *restrict values) {
    for (alm_index run = 0; run < runs; run++, places += lanes, values += lanes) {
        if (lanes == 1) {
            alm_real value = source[*places];
            ALM_PIN(value);
            *values = value;
        } else if (alm_has_step(places, 1)) {
            ALM_EACH (part, ALM_PARTS)
                ALM_WRITE(values, part) = ALM_READ(source + *places, part);
        } else {
            ALM_EACH (part, ALM_PARTS) {
                alm_vector gathered = ALM_VECTOR_OF(0);
                ALM_EACH (lane, ALM_WIDTH)
                    ALM_LANE(gathered, lane) = source[places[part * ALM_WIDTH + lane]];
                ALM_PIN(gathered);
                ALM_WRITE(values, part) = gathered;
            }
        }
    }
}

/* For so few numbers, a call of `memcpy` takes longer. */
ALM_INLINED void copy_runs(alm_index runs, int lanes, const alm_real *source, alm_real *values) {
    for (alm_index run = 0; run < runs; run++, source += lanes, values += lanes) {
        if (lanes == 1) {
            alm_real value = *source;
            ALM_PIN(value);
            *values = value;
            continue;
        }
        ALM_EACH (part, ALM_PARTS) {
            alm_vector copied = ALM_READ(source, part);
            ALM_PIN(copied);
            ALM_WRITE(values, part) = copied;
        }
    }
}

/* Small processors take a block's numbers one by one, whatever its lanes. Elsewhere the code is
 * written out for each kind of family, with `lanes` as a constant. `runs` is then 1. */
#define ALM_BY_LANES(family, statement)                                                            \
    if (ALM_VECTOR_BYTES && (family)->lanes > 1) {                                                 \
        const int lanes = ALM_LANES, runs = 1;                                                     \
        statement;                                                                                 \
    } else {                                                                                       \
        const int lanes = 1, runs = ALM_VECTOR_BYTES ? 1 : (family)->lanes;                        \
        statement;                                                                                 \
    }

ALM_INLINED void gather_arguments(const alm_evaluator *evaluator, const alm_family *family,
                                  ptrdiff_t block, int lanes, int runs) {
    const alm_problem *problem = evaluator->problem;
    const alm_index reads = family->read_count * runs, constants = family->constant_count * runs;
    gather(reads, lanes, evaluator->slots,
           problem->family_indices + family->reads + block * reads * lanes, evaluator->arguments);
    copy_runs(constants, lanes,
              problem->family_constants + family->constants + block * constants * lanes,
              evaluator->arguments + reads * lanes);
}

ALM_API void alm_gather_arguments(alm_evaluator *evaluator, const alm_family *family,
                                  alm_index block) {
    gather_arguments(evaluator, family, block, 1, family->lanes);
}

ALM_API void alm_run_kernel(const alm_evaluator *evaluator, const alm_family *family, int kind,
                            alm_real *out) {
    const alm_kernel compiled = evaluator->problem->run_kernel;
#if ALM_HOSTED
    if (!compiled) {
        const alm_problem *problem = evaluator->problem;
        const alm_tape_memory memory = {problem->instruction_constants, evaluator->arguments,
                                        evaluator->slots, evaluator->registers};
        alm_interpret(memory,
                      (const alm_instruction *)problem->instructions +
                          problem->instruction_starts[family->kernel + kind],
                      family->lanes, out);
        return;
    }
#endif
    compiled(family->kernel + kind, evaluator->slots, evaluator->arguments, out);
}

ALM_INLINED void run_block(alm_evaluator *evaluator, const alm_family *family, ptrdiff_t block,
                           int kind, int lanes, int runs) {
    const alm_problem *problem = evaluator->problem;
    gather_arguments(evaluator, family, block, lanes, runs);
    if (kind == ALM_DERIVATIVE_KERNEL) {
        const alm_index count = family->result_count * runs;
        const alm_index first_row = problem->stage_starts[problem->input_stage_count];
        gather(count, lanes, evaluator->weights - first_row,
               problem->family_indices + family->targets + block * count * lanes,
               evaluator->arguments + (family->read_count + family->constant_count) * runs * lanes);
    }
#if ALM_HAS_TENSORS
    if (evaluator->uses_taylor) {
        alm_run_polynomial(evaluator, family, (alm_index)block, kind);
        return;
    }
#endif
    alm_run_kernel(evaluator, family, kind, evaluator->results);
}

ALM_INLINED void add_block(const alm_evaluator *evaluator, const alm_family *family,
                           ptrdiff_t block, int kind, int lanes, int runs) {
    const alm_index *tables = evaluator->problem->family_indices;
    const alm_real *results = evaluator->results;
    if (kind == ALM_VALUE_KERNEL) {
        const alm_index count = family->result_count * runs;
        scatter_add(count, lanes, results, tables + family->targets + block * count * lanes,
                    evaluator->slots);
        return;
    }
    const alm_index firsts = family->jacobian_count * runs, seconds = family->hessian_count * runs;
    scatter_add(firsts, lanes, results, tables + family->jacobian_targets + block * firsts * lanes,
                evaluator->local_jacobian);
    scatter_add(evaluator->keeps_hessian ? 0 : seconds, lanes, results + firsts * lanes,
                tables + family->hessian_targets + block * seconds * lanes,
                evaluator->local_hessian);
}

ALM_INLINED void run_blocks(alm_evaluator *evaluator, const alm_family *family, ptrdiff_t first,
                            int kind, int lanes, int runs) {
    for (ptrdiff_t block = first; block < family->blocks; block++) {
        run_block(evaluator, family, block, kind, lanes, runs);
        add_block(evaluator, family, block, kind, lanes, runs);
    }
}

#if ALM_HOSTED
ALM_API void alm_run_block(alm_evaluator *evaluator, const alm_family *family, alm_index block,
                           int kind){
    ALM_BY_LANES(family, run_block(evaluator, family, block, kind, lanes, runs))}

ALM_API void alm_add_block(const alm_evaluator *evaluator, const alm_family *family,
                           alm_index block, int kind){
    ALM_BY_LANES(family, add_block(evaluator, family, block, kind, lanes, runs))}
#endif

ALM_API void alm_run_family(alm_evaluator *evaluator, const alm_family *family, int kind) {
    const alm_index first = alm_share_family(evaluator, family, kind);
    ALM_BY_LANES(family, run_blocks(evaluator, family, first, kind, lanes, runs))
}
