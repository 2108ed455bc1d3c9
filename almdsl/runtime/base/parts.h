/* Which parts of the engine a build has. The library for local solves has all, and chooses among
 * them at run time. A bundle defines these before its first file, leaves out the files of the parts
 * that it lacks, and lets the compiler drop what is then never called. */
#ifndef ALM_PARTS_H
#define ALM_PARTS_H

#define ALM_API static

#ifndef ALM_HOSTED
#define ALM_HOSTED 1 /* Threads, the interpreter, and any method for any problem. */
#define ALM_SINGLE 0 /* Single precision. */
#define ALM_HAS_NEWTON 1
#define ALM_HAS_FIRST_ORDER 1
#define ALM_HAS_PAPER 1
#define ALM_HAS_HESSIAN 1 /* Second derivatives, and the factorisation. */
#define ALM_HAS_TENSORS 1
#define ALM_HAS_SQUARES 1
#define ALM_HAS_EQUATIONS 1
#define ALM_HAS_KINKS 1
#define ALM_HAS_LINKS 1
#define ALM_HAS_ROOTS 1
#define ALM_HAS_BAND 1
#define ALM_HAS_PANELS 1
#define ALM_HAS_CORRECTORS 1
#endif

/* A bundle's one method either needs second derivatives or does not. */
#define ALM_HAS_GRADIENTS_ONLY (ALM_HOSTED || !ALM_HAS_HESSIAN)

#endif
