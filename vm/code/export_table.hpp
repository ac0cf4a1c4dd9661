#pragma once

#include <deque>
#include <mutex>

#include "vm/code/module.hpp"

namespace purlin::vm {

/// Every Export that code has named. It only grows, so `find` takes no lock.
class ExportTable {
public:
    ExportTable();

    Export* find(const Mfa& mfa) const;
    Export& intern(const Mfa& mfa);

private:
    struct Slots {
        explicit Slots(unsigned bits) : shift(64 - bits), entries(size_t{1} << bits) {}
        size_t home_of(const Mfa& mfa) const;
        void insert(Export& entry);

        unsigned shift;
        std::vector<std::atomic<Export*>> entries;
    };

    std::mutex mutex_;
    std::deque<Export> exports_;
    std::deque<Slots> generations_;  // readers may still be in an outgrown one
    std::atomic<Slots*> slots_;
};

}  // namespace purlin::vm
