find_package(leveldb REQUIRED)

# Everything but the command line, so that tests can link it.
add_library(mssdfs_crashtest STATIC boot.cc campaign.cc workloads/database.cc model/driver.cc explorer.cc workloads/fixture.cc
  workloads/formatting.cc workloads/full_calls.cc workloads/full_fixture.cc media/image.cc workloads/mapped_calls.cc
  model/model.cc model/operation.cc outcomes.cc workloads/random_calls.cc media/testbed.cc workloads/scenarios.cc
  media/modelled_drive.cc media/record_queue.cc workloads/repairing.cc workloads/sequences.cc state_id.cc model/tree.cc model/tree_promise.cc media/write_cache.cc)
target_link_libraries(mssdfs_crashtest PUBLIC mssdfs_firmware ulibfs_leveldb mssdfs_tools leveldb::leveldb)
target_precompile_headers(mssdfs_crashtest PRIVATE
  <algorithm> <atomic> <fmt/core.h> <functional> <map> <memory> <optional> <set> <span> <string>
  <unordered_set> <vector>)
# Tables that are built once, and slow to compile at -O2. At -O0 their copies of std::string's
# functions would replace the library's for the whole program.
if(NOT MSSDFS_SANITIZE)
  set_source_files_properties(workloads/fixture.cc workloads/scenarios.cc PROPERTIES COMPILE_OPTIONS -O1
    SKIP_PRECOMPILE_HEADERS ON)
endif()
