/* The instructions of an interpreted kernel. Arithmetic has the names that CasADi gives it. */
#ifndef ALM_INTERPRET_H
#define ALM_INTERPRET_H

#include "base/real.h"

#define ALM_CODE(name, function, arity, form) ALM_OP_##name,
/* clang-format off */
enum {
    ALM_OP_END, ALM_OP_INPUT, ALM_OP_OUTPUT, ALM_OP_CONST, ALM_OP_FETCH, ALM_OP_ADD, ALM_OP_SUB,
    ALM_OP_MUL, ALM_OP_DIV, ALM_OP_NEG, ALM_OP_SQ, ALM_OP_TWICE, ALM_OP_INV, ALM_OP_ASSIGN,
    ALM_FUNCTIONS(ALM_CODE)
};
/* clang-format on */

typedef struct {
    alm_index operation;
    alm_index result; /* These three are registers. */
    alm_index first;
    alm_index second;
    alm_index place; /* In the arguments, the results or the constants. */
} alm_instruction;

typedef struct {
    const alm_real *constants;
    const alm_real *arguments;
    const alm_real *slots; /* For looking things up in a table. */
    alm_real *registers;
} alm_tape_memory;

ALM_API void alm_interpret(alm_tape_memory memory, const alm_instruction *first, alm_index lanes,
                           alm_real *out);

#endif
