#pragma once

namespace purlin::vm {

/// What the VM can ask of the program's allocator, if that is not the C library's. Set before any node
/// starts.
struct AllocatorHooks {
    /// Gives the OS what the calling thread holds free.
    void (*collect)() = nullptr;
    /// While on, what is freed goes to the OS at once.
    void (*set_prompt)(bool is_on) = nullptr;
};
inline AllocatorHooks allocator_hooks;

/// While any lives, the allocator does not hold on to what is freed.
class PromptReturn {
public:
    PromptReturn();
    ~PromptReturn();
    PromptReturn(const PromptReturn&) = delete;
    PromptReturn& operator=(const PromptReturn&) = delete;
};

/// Has the allocator give the OS what it holds free. Each thread that allocates much must call it, since
/// the allocator keeps memory for each.
void give_back_free_memory();

}  // namespace purlin::vm
