/* Runs a kernel from its list of instructions, so that a new model needs no compiler. Each does to
 * a run of lanes what the printed kernel does, and gives the same bits. See emit/instructions.py.
 */
#include "tape/interpret.h"
#include "tape/lanes.h"

#define ALM_ARITHMETIC(name, formula)                                                              \
    case ALM_OP_##name:                                                                            \
        if (lanes == 1) {                                                                          \
            const alm_real a = *first, b = *second;                                                \
            (void)b, *result = formula;                                                            \
        } else {                                                                                   \
            ALM_EACH (part, ALM_PARTS) {                                                           \
                const alm_vector a = ALM_READ(first, part), b = ALM_READ(second, part);            \
                (void)b, ALM_WRITE(result, part) = formula;                                        \
            }                                                                                      \
        }                                                                                          \
        break;
#define ALM_CALL(name, of_numbers, of_vectors)                                                     \
    case ALM_OP_##name:                                                                            \
        if (lanes == 1)                                                                            \
            *result = of_numbers;                                                                  \
        for (int part = 0; lanes > 1 && part < ALM_PARTS; part++)                                  \
            ALM_WRITE(result, part) = of_vectors;                                                  \
        break;
#define ALM_CALL_1(name, function)                                                                 \
    ALM_CALL(name, function(*first), lanes_##name(ALM_READ(first, part)))
#define ALM_CALL_2(name, function)                                                                 \
    ALM_CALL(name, function(*first, *second),                                                      \
             lanes_##name(ALM_READ(first, part), ALM_READ(second, part)))
#define ALM_CASE(name, function, arity, form) ALM_CALL_##arity(name, function)

ALM_INLINED void interpret(alm_tape_memory memory, const alm_instruction *next, alm_real *out,
                           ptrdiff_t lanes) {
    const alm_real *constants = memory.constants;
    alm_real *registers = memory.registers;
    for (;; next++) {
        alm_real *result = registers + next->result * lanes;
        const alm_real *first = registers + next->first * lanes;
        const alm_real *second = registers + next->second * lanes;
        /* clang-format off */
        switch (next->operation) {
        case ALM_OP_END:
            return;
        case ALM_OP_INPUT:
            memcpy(result, memory.arguments + next->place * lanes, (size_t)lanes * sizeof *out);
            break;
        case ALM_OP_OUTPUT:
            memcpy(out + next->place * lanes, first, (size_t)lanes * sizeof *out);
            break;
        ALM_CALL(CONST, constants[next->place], ALM_VECTOR_OF(constants[next->place]))
        ALM_CALL(FETCH, ALM_FETCH(memory.slots, *first),
                 lanes_fetch(memory.slots, ALM_READ(first, part)))
        ALM_ARITHMETIC(ADD, a + b) ALM_ARITHMETIC(SUB, a - b) ALM_ARITHMETIC(MUL, a * b)
        ALM_ARITHMETIC(DIV, a / b) ALM_ARITHMETIC(NEG, -a) ALM_ARITHMETIC(SQ, a * a)
        ALM_ARITHMETIC(TWICE, a + a) ALM_ARITHMETIC(INV, 1 / a) ALM_ARITHMETIC(ASSIGN, a)
        ALM_FUNCTIONS(ALM_CASE)
        }
        /* clang-format on */
    }
}

ALM_API void alm_interpret(alm_tape_memory memory, const alm_instruction *first, alm_index lanes,
                           alm_real *out) {
    if (lanes == 1)
        interpret(memory, first, out, 1);
    else
        interpret(memory, first, out, ALM_LANES);
}
