find_package(benchmark REQUIRED)
pkg_check_modules(BENCH_NEEDS REQUIRED IMPORTED_TARGET libpmem)

add_library(mssdfs_bench STATIC large_file.cc measure.cc populated_volume.cc report.cc suites.cc
  fsck_suite.cc io_suite.cc recovery_suite.cc strict_suite.cc)
target_link_libraries(mssdfs_bench PUBLIC mssdfs_tools benchmark::benchmark
  PRIVATE nlohmann_json::nlohmann_json PkgConfig::BENCH_NEEDS)

target_sources(mssdfs PRIVATE bench.cc)
target_link_libraries(mssdfs PRIVATE mssdfs_bench)
