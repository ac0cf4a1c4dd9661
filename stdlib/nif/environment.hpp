#pragma once

#define HAVE_SYS_UIO_H 1  // makes SysIOVec the iovec that writev takes

// Everything that erl_nif.h declares is exported from the program, for libraries to link against.
#pragma GCC visibility push(default)
#include <erl_nif.h>
#pragma GCC visibility pop

#include <memory>

#include "vm/process/native.hpp"

namespace purlin::stdlib::nif {
using namespace vm;  // NOLINT(google-build-using-namespace): the API is written in the VM's vocabulary

struct Library;

/// A library sees a term's word with its lowest bit flipped. Libraries rely on two things that are true of
/// the stock VM: no term is a zero word, and (in OTP's own crypto) an atom is odd.
inline ERL_NIF_TERM to_nif(Term term) { return term.raw() ^ 1; }
inline Term from_nif(ERL_NIF_TERM word) { return Term::from_raw(word ^ 1); }

using NifFunction = ERL_NIF_TERM (*)(ErlNifEnv*, int, const ERL_NIF_TERM[]);

/// A function of a library, as its table or enif_schedule_nif gives it.
struct Job {
    NifFunction function = nullptr;
    unsigned flags = 0;
};

/// The heap of an environment that has no process.
class OwnHeap final : public Heap {
public:
    bool holds(Term term) const;
};

/// The arrays that enif_get_tuple hands out. A tuple's own words cannot serve, as a library sees each with a
/// bit flipped. So a tuple gets an array when it is first read, and all later reads, from any thread, share
/// that.
class TupleViews {
public:
    TupleViews();
    ~TupleViews();

    const ERL_NIF_TERM* of(Tuple tuple);
    void clear();
    /// Says that the terms of some environment are gone, so that other tuples may come to have their
    /// addresses.
    static void note_freed_terms();

private:
    struct Table;

    SpinLock lock_;
    std::unique_ptr<Table> table_;
};

/// Marks the thread as being inside a call into a library, with `env`.
class InCall {
public:
    explicit InCall(ErlNifEnv& env);
    ~InCall();
    InCall(const InCall&) = delete;
    InCall& operator=(const InCall&) = delete;

    /// That of the innermost call on this thread, or null.
    static ErlNifEnv* current();

private:
    ErlNifEnv* outer_;
};

/// Whether `env` is that of a dirty call whose process has been killed meanwhile.
bool has_lost_process(const ErlNifEnv* env);

/// The node that a call into the API is about: that of `env`, or else of the library that holds the code at
/// `caller`. Null once that node has stopped.
Runtime* runtime_for(const ErlNifEnv* env, const void* caller);
/// Null unless this thread is inside a NIF. Unlike `runtime_for` without an `env`, it takes no lock.
Runtime* runtime_of_current_call();

/// The buffer of a binary from enif_alloc_binary, which passes to the caller; a copy of any other binary.
Ref<Buffer> take_buffer(ErlNifBinary& binary);

}  // namespace purlin::stdlib::nif

/// The context of a call into a library, or a heap of the library's own.
struct enif_environment_t {
    using Term = purlin::vm::Term;

    purlin::vm::Heap& heap() { return process ? process->heap() : own_heap; }

    purlin::vm::Process* process = nullptr;
    purlin::stdlib::nif::Library* library = nullptr;
    purlin::stdlib::nif::OwnHeap own_heap;
    purlin::stdlib::nif::TupleViews tuple_views;
    Term exception = Term::none();
    purlin::stdlib::nif::Job next_job;
    Term next_arguments = Term::none();  // a tuple
    bool is_loading = false;
};
