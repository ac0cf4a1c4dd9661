purlin_layer(channel FUZZED "^(lines/|logs/|nats/|schema/json_parser)")
target_link_libraries(purlin_channel PUBLIC purlin_stdlib PRIVATE gmp zstd pcre2-8 re2 ${CMAKE_DL_LIBS})
