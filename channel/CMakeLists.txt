purlin_layer(channel FUZZED "^(lines|logs)/")
target_link_libraries(purlin_channel PUBLIC purlin_stdlib)
# The JSON libraries are all templates, and slow to optimise fully.
set_property(SOURCE schema/json_schema.cpp schema/schema_vetting.cpp PROPERTY COMPILE_OPTIONS -O1)
set_property(SOURCE schema/json_schema.cpp PROPERTY COMPILE_DEFINITIONS VALIJSON_USE_EXCEPTIONS=1)
