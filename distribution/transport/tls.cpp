#include "distribution/transport/tls.hpp"

#include <dlfcn.h>

#include <stdexcept>

namespace purlin::distribution {

std::unique_ptr<TlsContext> load_tls(const std::string& library_directory, const std::string& certificate,
                                     const std::string& key, const std::string& authority) {
    const std::string path = library_directory + "/purlin_tls.so";
    void* library = dlopen(path.c_str(), RTLD_NOW | RTLD_NODELETE);
    void* entry = library ? dlsym(library, "purlin_make_tls_context") : nullptr;
    // NOLINTNEXTLINE(concurrency-mt-unsafe): glibc keeps the text for each thread
    if (!entry) throw std::runtime_error(std::string("TLS is not available: ") + dlerror());

    std::string problem;
    std::unique_ptr<TlsContext> context(reinterpret_cast<decltype(&purlin_make_tls_context)>(entry)(
        certificate.c_str(), key.c_str(), authority.c_str(), problem));
    if (!context) throw std::runtime_error(problem);
    return context;
}

}  // namespace purlin::distribution
