#pragma once

// Machine code that we generate loads handlers with acquire ordering, which ThreadSanitizer cannot see. These
// tell it that `object` is read only after such a load. In other builds they are nothing.

#if __has_feature(thread_sanitizer)
#include <sanitizer/tsan_interface.h>
#endif

namespace purlin::vm {

#if __has_feature(thread_sanitizer)
inline void note_published(const void* object) { __tsan_release(const_cast<void*>(object)); }
inline void note_reached(const void* object) { __tsan_acquire(const_cast<void*>(object)); }
#else
inline void note_published(const void* /*object*/) {}
inline void note_reached(const void* /*object*/) {}
#endif

}  // namespace purlin::vm
