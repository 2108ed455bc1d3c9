#include "base/threads.h"

#if defined(_WIN32) || !defined(__GNUC__)
/* clang-format off */
ALM_API void alm_allow_threads(alm_index count) { (void)count; }
ALM_API void alm_end_threads(void) {}
ALM_API int alm_may_share(void) { return 0; }
ALM_API int alm_share(alm_index count, alm_task run, void *context, size_t scratch_bytes) {
    return (void)count, (void)run, (void)context, (void)scratch_bytes, 0;
}
ALM_API void alm_await_task(alm_index task) { (void)task; }
ALM_API alm_index alm_add_shared(alm_index *count, alm_index more) { return *count += more; }
/* clang-format on */
#else

#include <pthread.h>
#include <sched.h>
#include <signal.h>
#include <stdlib.h>

#define ALM_MOST_THREADS 64
#define ALM_HELPER_STACK (16 << 20) /* A long kernel has a large frame. */
#define ALM_CACHE_LINE 128
/* A thread that waits looks so often before it offers its core to others. A helper with no work
 * looks so often before it sleeps, since waking it takes as long as a small job does. */
#define ALM_LOOKS_BEFORE_YIELD 200
#define ALM_LOOKS_BEFORE_SLEEP 1000

#define ALM_LOAD(place) __atomic_load_n(&(place), __ATOMIC_SEQ_CST)
#define ALM_STORE(place, value) __atomic_store_n(&(place), value, __ATOMIC_SEQ_CST)

typedef struct {
    pthread_t helpers[ALM_MOST_THREADS];
    alm_index helper_count;
    alm_index seated_count; /* Each helper takes the next part of `scratch`. */
    pthread_mutex_t lock;
    pthread_cond_t has_news;
    unsigned job; /* Odd while helpers may join in. */
    int is_ending;
    alm_index busy_count;

    alm_task run;
    void *context;
    alm_index task_count;
    alm_index next_task;
    char *memory; /* It holds the next two. */
    size_t capacity;
    char *is_done;
    char *scratch;
    size_t scratch_bytes;
} thread_team;

/* Solves on different threads have different teams. */
static __thread thread_team *own_team;
static __thread alm_index allowed_threads;

ALM_API alm_index alm_add_shared(alm_index *count, alm_index more) {
    return __atomic_add_fetch(count, more, __ATOMIC_SEQ_CST);
}

static void pause_after(unsigned looks) {
    if (looks >= ALM_LOOKS_BEFORE_YIELD)
        sched_yield();
#if defined(__x86_64__)
    __builtin_ia32_pause();
#endif
}

ALM_API void alm_await_task(alm_index task) {
    for (unsigned looks = 0; !ALM_LOAD(own_team->is_done[task]); looks++)
        pause_after(looks);
}

static void take_tasks(thread_team *team, alm_index seat) {
    for (alm_index task; (task = alm_add_shared(&team->next_task, 1) - 1) < team->task_count;) {
        team->run(team->context, task, team->scratch + (size_t)seat * team->scratch_bytes);
        ALM_STORE(team->is_done[task], 1);
    }
}

static int has_news_since(thread_team *team, unsigned last_job) {
    const unsigned job = ALM_LOAD(team->job);
    return (job % 2 == 1 && job != last_job) || ALM_LOAD(team->is_ending);
}

static void await_news(thread_team *team, unsigned last_job) {
    for (unsigned looks = 0; looks < ALM_LOOKS_BEFORE_SLEEP; looks++) {
        if (has_news_since(team, last_job))
            return;
        pause_after(looks);
    }
    pthread_mutex_lock(&team->lock);
    while (!has_news_since(team, last_job))
        pthread_cond_wait(&team->has_news, &team->lock);
    pthread_mutex_unlock(&team->lock);
}

static void announce(thread_team *team) {
    pthread_mutex_lock(&team->lock);
    pthread_mutex_unlock(&team->lock);
    pthread_cond_broadcast(&team->has_news);
}

static void *run_helper(void *given) {
    thread_team *team = own_team = given;
    const alm_index seat = alm_add_shared(&team->seated_count, 1);
    for (unsigned job = 0; !ALM_LOAD(team->is_ending);) {
        await_news(team, job);
        /* A job is not replaced while any helper is busy, and none waits for one that is late. */
        alm_add_shared(&team->busy_count, 1);
        job = ALM_LOAD(team->job);
        if (job % 2 == 1)
            take_tasks(team, seat);
        alm_add_shared(&team->busy_count, -1);
    }
    return NULL;
}

/* As many as the system grants. They block all signals, so Ctrl-C reaches the caller. */
static void start_helpers(thread_team *team) {
    pthread_attr_t attributes;
    sigset_t all, before;
    if (pthread_attr_init(&attributes) != 0)
        return;
    pthread_attr_setstacksize(&attributes, ALM_HELPER_STACK);
    sigfillset(&all);
    pthread_sigmask(SIG_SETMASK, &all, &before);
    while (team->helper_count < allowed_threads - 1 &&
           pthread_create(team->helpers + team->helper_count, &attributes, run_helper, team) == 0)
        team->helper_count++;
    pthread_sigmask(SIG_SETMASK, &before, NULL);
    pthread_attr_destroy(&attributes);
}

static thread_team *started_team(void) {
    if (!own_team && (own_team = malloc(sizeof *own_team))) {
        const thread_team idle = {.lock = PTHREAD_MUTEX_INITIALIZER,
                                  .has_news = PTHREAD_COND_INITIALIZER};
        *own_team = idle;
        start_helpers(own_team);
    }
    return own_team;
}

static size_t in_cache_lines(size_t bytes) {
    return (bytes / ALM_CACHE_LINE + 1) * ALM_CACHE_LINE;
}

static int make_room(thread_team *team, alm_index task_count, size_t scratch_bytes) {
    team->scratch_bytes = in_cache_lines(scratch_bytes);
    const size_t for_flags = in_cache_lines((size_t)task_count);
    const size_t needed = for_flags + (size_t)(team->helper_count + 1) * team->scratch_bytes;
    if (needed > team->capacity) {
        free(team->memory);
        team->memory = malloc(needed);
        team->capacity = team->memory ? needed : 0;
        if (!team->memory)
            return 0;
    }
    team->is_done = memset(team->memory, 0, for_flags);
    team->scratch = team->memory + for_flags;
    return 1;
}

ALM_API int alm_may_share(void) {
    return allowed_threads > 1;
}

ALM_API int alm_share(alm_index count, alm_task run, void *context, size_t scratch_bytes) {
    thread_team *team = count > 1 && alm_may_share() ? started_team() : NULL;
    if (!team || team->helper_count == 0 || !make_room(team, count, scratch_bytes))
        return 0;
    team->run = run;
    team->context = context;
    team->task_count = count;
    team->next_task = 0;
    ALM_STORE(team->job, team->job + 1);
    announce(team);
    take_tasks(team, 0);
    ALM_STORE(team->job, team->job + 1);
    for (unsigned looks = 0; ALM_LOAD(team->busy_count) > 0; looks++)
        pause_after(looks);
    return 1;
}

ALM_API void alm_allow_threads(alm_index count) {
    allowed_threads = count < ALM_MOST_THREADS ? count : ALM_MOST_THREADS;
}

ALM_API void alm_end_threads(void) {
    thread_team *team = own_team;
    allowed_threads = 0;
    if (!team)
        return;
    ALM_STORE(team->is_ending, 1);
    announce(team);
    for (alm_index k = 0; k < team->helper_count; k++)
        pthread_join(team->helpers[k], NULL);
    pthread_cond_destroy(&team->has_news);
    pthread_mutex_destroy(&team->lock);
    free(team->memory);
    free(team);
    own_team = NULL;
}

#endif
