find_package(leveldb REQUIRED)

# Everything but the command line, so that tests can link it.
add_library(mssdfs_ycsb STATIC
  client.cc experiment.cc latency_histogram.cc pausable_env.cc report_json.cc report_table.cc
  runner.cc target.cc timed_database.cc
  workload/distributions.cc workload/planner.cc workload/properties.cc workload/property_file.cc
  workload/record_codec.cc workload/workload.cc)
target_link_libraries(mssdfs_ycsb PUBLIC mssdfs_sim ulibfs_leveldb mssdfs_tools leveldb::leveldb
  PRIVATE nlohmann_json::nlohmann_json)
