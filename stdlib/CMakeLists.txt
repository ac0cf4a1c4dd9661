purlin_layer(stdlib EXCLUDE "^os/keeper_program/")
target_link_libraries(purlin_stdlib PUBLIC purlin_vm PRIVATE gmp z zstd pcre2-8)
set_property(SOURCE otp/installation.cpp PROPERTY COMPILE_DEFINITIONS PURLIN_OTP_ROOT="${PURLIN_OTP_ROOT}")

add_executable(purlin_keeper os/keeper_program/main.cpp)
target_include_directories(purlin_keeper PRIVATE ${PROJECT_SOURCE_DIR})
target_link_options(purlin_keeper PRIVATE -static-libstdc++ -static-libgcc LINKER:--gc-sections)
set_target_properties(purlin_keeper PROPERTIES OUTPUT_NAME purlin-keeper
                                               RUNTIME_OUTPUT_DIRECTORY ${PURLIN_LIBRARY_DIR})
target_include_directories(purlin_stdlib SYSTEM PRIVATE ${PURLIN_OTP_ROOT}/usr/include) # erl_nif.h
