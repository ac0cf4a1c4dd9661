#pragma once

#include <vector>

#include "vm/code/result.hpp"
#include "vm/support/release.hpp"

namespace purlin::vm {

/// The functions that C++ supplies. Each replaces the Erlang function of its name, exported or not, in
/// whatever module is loaded under that name.
class NativeList {
public:
    struct Entry {
        Term module;
        Term name;
        uint32_t arity;
        NativeFunction function;
        unsigned first_release = Release::oldest;
        unsigned last_release = Release::newest;

        /// For a function that only some OTP releases have.
        Entry& since(unsigned release) {
            first_release = release;
            return *this;
        }
        Entry& until(unsigned release) {
            last_release = release;
            return *this;
        }
        bool is_in(Release release) const {
            return release.number >= first_release && release.number <= last_release;
        }
    };

    /// A later entry replaces an earlier one of the same name and arity.
    Entry& add(std::string_view module, std::string_view name, uint32_t arity, NativeFunction function);

    const std::vector<Entry>& entries() const { return entries_; }

private:
    std::vector<Entry> entries_;
};

}  // namespace purlin::vm
