# guest.mk builds the rest of the guest.
add_library(guest_channel STATIC channel.cc)
target_include_directories(guest_channel PUBLIC ${PROJECT_SOURCE_DIR})

add_executable(mssdfs-agent agent/child.cc agent/main.cc)
# Every library that it loads would be read from the host at every boot.
target_link_libraries(mssdfs-agent PRIVATE guest_channel Threads::Threads -static-libstdc++
  -static-libgcc)
set_target_properties(mssdfs-agent PROPERTIES
  RUNTIME_OUTPUT_DIRECTORY ${PROJECT_BINARY_DIR}/guest/bin)

execute_process(COMMAND ${CMAKE_CURRENT_SOURCE_DIR}/list-kernels.sh OUTPUT_VARIABLE kernels
  OUTPUT_STRIP_TRAILING_WHITESPACE COMMAND_ERROR_IS_FATAL ANY)
string(REPLACE " " "\",\"" kernels "${kernels}")
# For kernels.h.
add_library(guest_kernels INTERFACE)
target_compile_definitions(guest_kernels INTERFACE "MSSDFS_GUEST_KERNELS=\"${kernels}\"")
