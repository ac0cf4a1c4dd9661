#include "stdlib/nif/object.hpp"

namespace purlin::stdlib::nif {
namespace {

/// The objects that wait for this thread's LaterDestructors, oldest first.
struct Unfinished {
    bool is_open = false;
    Object* first = nullptr;
    Object* last = nullptr;
};
thread_local Unfinished unfinished;

}  // namespace

LaterDestructors::LaterDestructors() : is_outermost_(!std::exchange(unfinished.is_open, true)) {}

LaterDestructors::~LaterDestructors() {
    if (!is_outermost_) return;
    while (Object* object = unfinished.first) {
        unfinished.first = object->next_to_finish_;
        object->finish();
    }
    unfinished = {};
}

Object& Object::allocate(ErlNifResourceType& type, size_t size) {
    return *new (::operator new(sizeof(Object) + size)) Object(type, size);
}

void Object::destroy() {
    const LaterDestructors at_the_latest_here;
    (unfinished.first ? unfinished.last->next_to_finish_ : unfinished.first) = this;
    unfinished.last = this;
}

void Object::finish() {
    for (const Watch watch : std::exchange(monitors_, {})) withdraw(*this, watch);
    notify(&ErlNifResourceTypeInit::dtor);
    this->~Object();
    ::operator delete(this);
}

void Object::add_monitor(Watch watch) {
    const SpinGuard guard(lock_);
    monitors_.push_back(watch);
}

bool Object::remove_monitor(Term ref) {
    const SpinGuard guard(lock_);
    return std::erase_if(monitors_, [&](Watch watch) { return watch.ref == ref; }) != 0;
}

namespace {

/// The bytes of a binary from enif_make_resource_binary.
class ObjectBuffer final : public Buffer {
public:
    ObjectBuffer(Object& object, const void* data, size_t size)
        : Buffer(static_cast<uint8_t*>(const_cast<void*>(data)), size),
          owner(object) {}  // NOLINT(*-const-cast)

    Ref<Object> owner;
};

Object* object_in(Term term) {
    if (!term.is_bitstring()) return resource_cast<Object>(term);
    const auto* buffer = dynamic_cast<ObjectBuffer*>(Bitstring(term).buffer());
    return buffer ? buffer->owner.get() : nullptr;
}

/// Takes the first `count` of the callbacks: destructor, stop, down and dynamic call.
ErlNifResourceType* open_type(ErlNifEnv* env, const char* name, const ErlNifResourceTypeInit& given,
                              int count, ErlNifResourceFlags flags, ErlNifResourceFlags* tried) {
    if (!env->is_loading) return nullptr;
    const ErlNifResourceTypeInit callbacks{.dtor = count > 0 ? given.dtor : nullptr,
                                           .stop = count > 1 ? given.stop : nullptr,
                                           .down = count > 2 ? given.down : nullptr,
                                           .dyncall = count > 3 ? given.dyncall : nullptr};
    return env->process->runtime().service<Libraries>().open_type(*env->library, name, callbacks, flags,
                                                                  tried);
}

}  // namespace
}  // namespace purlin::stdlib::nif

using namespace purlin::stdlib::nif;

ErlNifResourceType* enif_open_resource_type(ErlNifEnv* env, const char* /*module*/, const char* name,
                                            ErlNifResourceDtor* destructor, ErlNifResourceFlags flags,
                                            ErlNifResourceFlags* tried) {
    return open_type(env, name, {.dtor = destructor}, 1, flags, tried);
}

ErlNifResourceType* enif_open_resource_type_x(ErlNifEnv* env, const char* name,
                                              const ErlNifResourceTypeInit* callbacks,
                                              ErlNifResourceFlags flags, ErlNifResourceFlags* tried) {
    return open_type(env, name, *callbacks, 3, flags, tried);
}

ErlNifResourceType* enif_init_resource_type(ErlNifEnv* env, const char* name,
                                            const ErlNifResourceTypeInit* callbacks,
                                            ErlNifResourceFlags flags, ErlNifResourceFlags* tried) {
    return open_type(env, name, *callbacks, callbacks->members, flags, tried);
}

void* enif_alloc_resource(ErlNifResourceType* type, size_t size) {
    return Object::allocate(*type, size).data();
}
void enif_keep_resource(void* data) { Object::holding(data).retain(); }
void enif_release_resource(void* data) { Object::holding(data).release(); }
size_t enif_sizeof_resource(void* data) { return Object::holding(data).weight(); }
ERL_NIF_TERM enif_make_resource(ErlNifEnv* env, void* data) {
    return to_nif(Object::holding(data).to_term(env->heap()));
}

int enif_get_resource(ErlNifEnv* /*env*/, ERL_NIF_TERM term, ErlNifResourceType* type, void** out) {
    Object* object = object_in(from_nif(term));
    if (!object || &object->type() != type) return 0;
    *out = object->data();
    return 1;
}

ERL_NIF_TERM enif_make_resource_binary(ErlNifEnv* env, void* data, const void* bytes, size_t size) {
    Heap& heap = env->heap();
    const Term owner = heap.make_handle(Kind::buffer, new ObjectBuffer(Object::holding(data), bytes, size),
                                        Handle::not_appendable);
    return to_nif(make_slice(heap, owner, 0, size * 8));
}

int enif_dynamic_resource_call(ErlNifEnv* /*env*/, ERL_NIF_TERM module, ERL_NIF_TERM name, ERL_NIF_TERM term,
                               void* argument) {
    Object* object = object_in(from_nif(term));
    const bool is_named =
        object && object->type().module == from_nif(module) && object->type().name == from_nif(name);
    return is_named && object->notify(&ErlNifResourceTypeInit::dyncall, argument) ? 0 : 1;
}
