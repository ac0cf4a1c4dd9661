purlin_layer(stdlib)
target_link_libraries(purlin_stdlib PUBLIC purlin_vm PRIVATE gmp z pcre2-8)
set_property(SOURCE boot/boot.cpp PROPERTY COMPILE_DEFINITIONS PURLIN_OTP_ROOT="${PURLIN_OTP_ROOT}")
