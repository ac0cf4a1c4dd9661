#include "distribution/transport/tls.hpp"

#include <dlfcn.h>

#include <filesystem>
#include <stdexcept>

#include "vm/support/mounts.hpp"

namespace purlin::distribution {
namespace {

/// A process has room for one libcrypto.so.3, and an OTP that brings its own may not work with the system's.
/// The plug-in works with any OpenSSL 3, so it takes OTP's, with the libssl that lies beside that.
void load_openssl_of(const std::string& crypto_nif) {
    const std::unique_ptr<void, int (*)(void*)> nif(vm::open_shared_library(crypto_nif, RTLD_LAZY), dlclose);
    void* function = nif ? dlsym(nif.get(), "OpenSSL_version") : nullptr;
    Dl_info place;
    if (!function || !dladdr(function, &place)) return;
    std::filesystem::path library = place.dli_fname;
    if (library.filename() != "libcrypto.so.3") return;  // linked in, or of another series: no clash
    dlopen(library.c_str(), RTLD_NOW | RTLD_NODELETE);
    dlopen(library.replace_filename("libssl.so.3").c_str(), RTLD_NOW | RTLD_NODELETE);
}

}  // namespace

std::unique_ptr<TlsContext> load_tls(const std::string& library_directory, const std::string& crypto_nif,
                                     const std::string& certificate, const std::string& key,
                                     const std::string& authority) {
    if (!crypto_nif.empty()) load_openssl_of(crypto_nif);
    const std::string path = library_directory + "/purlin_tls.so";
    void* library = vm::open_shared_library(path, RTLD_NOW | RTLD_NODELETE);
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
