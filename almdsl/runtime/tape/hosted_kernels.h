/* The head of a model's kernels, when they are built as a library for local solves. */
#ifndef ALM_HOST_KERNELS_H
#define ALM_HOST_KERNELS_H

#include "tape/kernel.h"

#define ALM_KERNEL static __attribute__((noinline)) void
#ifdef _WIN32
#define ALM_DISPATCH __declspec(dllexport) void
#else
#define ALM_DISPATCH __attribute__((visibility("default"))) void
#endif

#endif
