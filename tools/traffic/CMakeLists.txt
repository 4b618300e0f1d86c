add_library(mssdfs_file_workloads STATIC file_set.cc file_system.cc workloads.cc)
target_link_libraries(mssdfs_file_workloads PUBLIC mssdfs_tools)

add_library(mssdfs_traffic STATIC block_trace.cc model_speed.cc)
target_link_libraries(mssdfs_traffic PUBLIC mssdfs_file_workloads mssdfs_sim)

add_executable(mssdfs-peer-tracer peer_tracer.cc)
target_link_libraries(mssdfs-peer-tracer PRIVATE mssdfs_file_workloads)
add_dependencies(mssdfs mssdfs-peer-tracer)
