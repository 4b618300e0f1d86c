add_library(mssdfs_vm OBJECT
  descriptor.cc guest_files.cc images.cc kernel_log.cc kvm.cc qemu_arguments.cc qemu_process.cc
  relay.cc terminal.cc vm.cc)
target_link_libraries(mssdfs_vm PUBLIC mssdfs_tools guest_channel Threads::Threads
  PRIVATE guest_kernels)

target_link_libraries(mssdfs PRIVATE mssdfs_vm)
add_dependencies(mssdfs mssdfs-agent)
