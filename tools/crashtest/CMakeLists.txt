find_package(leveldb REQUIRED)

# Everything but the command line, so that tests can link it.
add_library(mssdfs_crashtest STATIC
  boot.cc campaign.cc explorer.cc outcomes.cc state_id.cc
  media/image.cc media/modelled_drive.cc media/record_queue.cc media/testbed.cc
  media/write_cache.cc
  model/driver.cc model/model.cc model/operation.cc model/tree.cc model/tree_promise.cc
  threads/history.cc threads/look.cc threads/page_trap.cc threads/race.cc threads/scheduler.cc
  workloads/database.cc workloads/fixture.cc workloads/formatting.cc workloads/full_calls.cc
  workloads/full_fixture.cc workloads/handoffs.cc workloads/mapped_calls.cc workloads/races.cc
  workloads/random_calls.cc workloads/repairing.cc workloads/scenarios.cc workloads/sequences.cc
  workloads/cloning.cc workloads/growing.cc workloads/paging.cc workloads/snapshotting.cc
  workloads/sealing.cc workloads/upgrading.cc)
target_link_libraries(mssdfs_crashtest PUBLIC mssdfs_firmware ulibfs_leveldb mssdfs_tools
  leveldb::leveldb)
target_precompile_headers(mssdfs_crashtest PRIVATE
  <algorithm> <atomic> <fmt/core.h> <functional> <map> <memory> <optional> <set> <span> <string>
  <unordered_set> <vector>)
# Tables that are built once, and slow to compile at -O2. At -O0 their copies of std::string's
# functions would replace the library's for the whole program.
if(NOT MSSDFS_SANITIZE)
  set_source_files_properties(workloads/fixture.cc workloads/races.cc workloads/scenarios.cc
    PROPERTIES COMPILE_OPTIONS -O1 SKIP_PRECOMPILE_HEADERS ON)
endif()
