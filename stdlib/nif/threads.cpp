#include <pthread.h>

#include <algorithm>
#include <cerrno>
#include <string>

#include "stdlib/nif/environment.hpp"

struct ErlDrvMutex_ {
    std::string name;
    pthread_mutex_t mutex = PTHREAD_MUTEX_INITIALIZER;
};
struct ErlDrvCond_ {
    std::string name;
    pthread_cond_t condition = PTHREAD_COND_INITIALIZER;
};
struct ErlDrvRWLock_ {
    std::string name;
    pthread_rwlock_t lock = PTHREAD_RWLOCK_INITIALIZER;
};
struct ErlDrvTid_ {
    std::string name;
    pthread_t thread{};
    void* (*function)(void*) = nullptr;
    void* argument = nullptr;
};

namespace {

thread_local ErlNifTid created_thread = nullptr;

template <typename T>
T* create(const char* name) {
    return new T{.name = name ? name : "unknown"};
}

/// The API counts in kilowords. The least leaves room for the VM's own frames and thread-local data.
size_t stack_bytes(int suggested) {
    constexpr int least = 32;
    constexpr int most = 8192;
    return static_cast<size_t>(std::clamp(suggested, least, most)) * 1024 * sizeof(void*);
}

}  // namespace

ErlNifMutex* enif_mutex_create(char* name) { return create<ErlNifMutex>(name); }
void enif_mutex_destroy(ErlNifMutex* mutex) { delete mutex; }
char* enif_mutex_name(ErlNifMutex* mutex) { return mutex->name.data(); }
int enif_mutex_trylock(ErlNifMutex* mutex) { return pthread_mutex_trylock(&mutex->mutex); }
void enif_mutex_lock(ErlNifMutex* mutex) { pthread_mutex_lock(&mutex->mutex); }
void enif_mutex_unlock(ErlNifMutex* mutex) { pthread_mutex_unlock(&mutex->mutex); }

ErlNifCond* enif_cond_create(char* name) { return create<ErlNifCond>(name); }
void enif_cond_destroy(ErlNifCond* condition) { delete condition; }
char* enif_cond_name(ErlNifCond* condition) { return condition->name.data(); }
void enif_cond_signal(ErlNifCond* condition) { pthread_cond_signal(&condition->condition); }
void enif_cond_broadcast(ErlNifCond* condition) { pthread_cond_broadcast(&condition->condition); }
void enif_cond_wait(ErlNifCond* condition, ErlNifMutex* mutex) {
    pthread_cond_wait(&condition->condition, &mutex->mutex);
}

ErlNifRWLock* enif_rwlock_create(char* name) { return create<ErlNifRWLock>(name); }
void enif_rwlock_destroy(ErlNifRWLock* lock) { delete lock; }
char* enif_rwlock_name(ErlNifRWLock* lock) { return lock->name.data(); }
int enif_rwlock_tryrlock(ErlNifRWLock* lock) { return pthread_rwlock_tryrdlock(&lock->lock); }
void enif_rwlock_rlock(ErlNifRWLock* lock) { pthread_rwlock_rdlock(&lock->lock); }
void enif_rwlock_runlock(ErlNifRWLock* lock) { pthread_rwlock_unlock(&lock->lock); }
int enif_rwlock_tryrwlock(ErlNifRWLock* lock) { return pthread_rwlock_trywrlock(&lock->lock); }
void enif_rwlock_rwlock(ErlNifRWLock* lock) { pthread_rwlock_wrlock(&lock->lock); }
void enif_rwlock_rwunlock(ErlNifRWLock* lock) { pthread_rwlock_unlock(&lock->lock); }

int enif_tsd_key_create(char* /*name*/, ErlNifTSDKey* key) {
    return pthread_key_create(reinterpret_cast<pthread_key_t*>(key), nullptr);
}
void enif_tsd_key_destroy(ErlNifTSDKey key) { pthread_key_delete(static_cast<pthread_key_t>(key)); }
void enif_tsd_set(ErlNifTSDKey key, void* data) {
    pthread_setspecific(static_cast<pthread_key_t>(key), data);
}
void* enif_tsd_get(ErlNifTSDKey key) { return pthread_getspecific(static_cast<pthread_key_t>(key)); }

ErlNifThreadOpts* enif_thread_opts_create(char* /*name*/) {
    return new ErlNifThreadOpts{.suggested_stack_size = -1};
}
void enif_thread_opts_destroy(ErlNifThreadOpts* options) { delete options; }

int enif_thread_create(char* name, ErlNifTid* out, void* (*function)(void*), void* argument,
                       ErlNifThreadOpts* options) {
    ErlNifTid created = *out = create<ErlDrvTid_>(name);
    created->function = function;
    created->argument = argument;
    const auto start = [](void* self) {
        created_thread = static_cast<ErlNifTid>(self);
        return created_thread->function(created_thread->argument);
    };
    pthread_attr_t attributes;
    pthread_attr_init(&attributes);
    if (options && options->suggested_stack_size >= 0)
        pthread_attr_setstacksize(&attributes, stack_bytes(options->suggested_stack_size));
    const int error = pthread_create(&created->thread, &attributes, start, created);
    pthread_attr_destroy(&attributes);
    if (error != 0) delete std::exchange(*out, nullptr);
    return error;
}

ErlNifTid enif_thread_self() {
    thread_local ErlDrvTid_ foreign{.name = "unknown"};
    return created_thread ? created_thread : &foreign;
}

int enif_thread_join(ErlNifTid thread, void** result) {
    const int error = thread->function ? pthread_join(thread->thread, result) : EINVAL;
    if (error == 0) delete thread;
    return error;
}

int enif_equal_tids(ErlNifTid one, ErlNifTid other) { return one == other; }
char* enif_thread_name(ErlNifTid thread) { return thread->name.data(); }
void enif_thread_exit(void* result) { pthread_exit(result); }
