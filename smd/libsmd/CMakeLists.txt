# Builds libsmd with no Python:  cmake -S smd/libsmd -B build/libsmd && cmake --build build/libsmd
cmake_minimum_required(VERSION 3.16)
project(libsmd LANGUAGES CXX)

if(NOT CMAKE_BUILD_TYPE)
  set(CMAKE_BUILD_TYPE Release)
endif()
find_package(Threads REQUIRED)

add_library(smd SHARED smd.cpp deq.cpp)
target_compile_features(smd PRIVATE cxx_std_17)
target_include_directories(smd PUBLIC include PRIVATE ../decoders/osd ../kernels/native)
# With fused multiply-adds, answers would differ between instruction sets.
target_compile_options(smd PRIVATE -fno-math-errno -ffp-contract=off -Wno-psabi)
set(WEIGHTS ${CMAKE_CURRENT_SOURCE_DIR}/../../checkpoints/tanner.safetensors)
target_compile_definitions(smd PRIVATE SMD_SHIPPED_WEIGHTS="${WEIGHTS}")
set_source_files_properties(smd.cpp PROPERTIES OBJECT_DEPENDS ${WEIGHTS})
target_link_libraries(smd PRIVATE Threads::Threads)
set_target_properties(smd PROPERTIES CXX_VISIBILITY_PRESET hidden PUBLIC_HEADER include/smd.h)
install(TARGETS smd)
