find_package(benchmark REQUIRED)
pkg_check_modules(BENCH_NEEDS REQUIRED IMPORTED_TARGET libpmem liburing)

add_library(mssdfs_bench STATIC
  baseline.cc measure.cc report.cc suites.cc
  fixtures/bare_flash.cc fixtures/directory_life.cc fixtures/file_work.cc fixtures/large_file.cc
  fixtures/file_set.cc fixtures/measured_child.cc
  fixtures/populated_volume.cc fixtures/program.cc fixtures/server_process.cc
  fixtures/source_tree.cc fixtures/unaligned_writes.cc fixtures/worker_group.cc fixtures/workspace.cc
  scaling/data_patterns.cc scaling/name_patterns.cc
  suites/aged_suite.cc suites/files_suite.cc suites/footprint_suite.cc suites/fsck_suite.cc
  suites/io_suite.cc suites/latency_suite.cc suites/names_suite.cc suites/preload_suite.cc
  suites/programs_suite.cc suites/pswap_suite.cc suites/recovery_suite.cc suites/scaling_suite.cc
  suites/serve_suites.cc suites/split_suites.cc suites/stream_suite.cc suites/strict_suite.cc
  suites/capacity_suite.cc suites/many_files_suite.cc suites/snapshots_suite.cc
  suites/mappings_suite.cc suites/mount_suite.cc suites/stops_suite.cc suites/writers_suite.cc
  suites/graph_suite.cc suites/tree_suite.cc suites/uncached_suite.cc
  traffic/traffic.cc traffic/traffic_peers.cc traffic/traffic_report.cc)
target_link_libraries(mssdfs_bench PUBLIC mssdfs_traffic mssdfs_tools benchmark::benchmark
  PRIVATE nlohmann_json::nlohmann_json PkgConfig::BENCH_NEEDS)

target_sources(mssdfs PRIVATE bench.cc)
target_link_libraries(mssdfs PRIVATE mssdfs_bench)

add_executable(mssdfs-call-timer call_timer.cc)
target_include_directories(mssdfs-call-timer PRIVATE ${PROJECT_SOURCE_DIR})
target_link_libraries(mssdfs-call-timer PRIVATE ulibfs)
add_dependencies(mssdfs mssdfs-call-timer)

add_executable(mssdfs-mapping-timer mapping_timer.cc)
target_include_directories(mssdfs-mapping-timer PRIVATE ${PROJECT_SOURCE_DIR})
add_dependencies(mssdfs mssdfs-mapping-timer)
