#pragma once

#include "distribution/transport/stream.hpp"

// OpenSSL takes milliseconds and megabytes to load, so it is in a plug-in that only nodes with TLS open.

namespace purlin::distribution {

/// Takes the path of the NIF library of OTP's crypto, which may be empty, and those of PEM files. Throws
/// std::runtime_error, naming the file and the cause.
std::unique_ptr<TlsContext> load_tls(const std::string& library_directory, const std::string& crypto_nif,
                                     const std::string& certificate, const std::string& key,
                                     const std::string& authority);

/// The plug-in's one export. It gives null, and says why in `problem`, instead of throwing.
extern "C" [[gnu::visibility("default")]] TlsContext* purlin_make_tls_context(const char* certificate,
                                                                              const char* key,
                                                                              const char* authority,
                                                                              std::string& problem);

}  // namespace purlin::distribution
