// mssdfs-scan-sites [--every-site] <ELF-FILE >PLAN
//
// It is a program of its own so that no process under `mssdfs run` has to load a disassembler.
#include <sys/mman.h>
#include <sys/stat.h>
#include <unistd.h>

#include <cstdio>
#include <memory>

#include "ulibfs/preload/patch/scanner/verdict.h"

namespace mssdfs::preload {
namespace {

int Fail(const char* why) {
  std::fprintf(stderr, "%s: %s\n", kScannerName, why);
  return 1;
}

int Scan(bool every_site) {
  struct stat status = {};
  if (fstat(STDIN_FILENO, &status) != 0) return Fail("there is no standard input");
  const size_t size = status.st_size;
  const void* const file = mmap(nullptr, size, PROT_READ, MAP_PRIVATE, STDIN_FILENO, 0);
  if (file == MAP_FAILED) return Fail("standard input cannot be mapped");
  const std::optional<ElfImage> image = ElfImage::Parse({static_cast<const char*>(file), size});
  if (!image) return Fail("standard input is not an ELF file for x86-64");

  std::vector<FoundSite> sites = FindSites(*image);
  const auto answer = std::make_unique<PlanWithSites>();
  answer->plan.verdict = every_site ? Plan::kReachable : Judge(*image, sites);
  if (sites.size() > Plan::kMostSites) return Fail("the file has too many system calls");
  for (const FoundSite& found : sites) answer->sites[answer->plan.site_count++] = found.site;
  const size_t bytes = offsetof(PlanWithSites, sites) + sites.size() * sizeof(Site);
  const bool written = std::fwrite(answer.get(), bytes, 1, stdout) == 1 && std::fflush(stdout) == 0;
  return written ? 0 : Fail("the plan cannot be written");
}

}  // namespace
}  // namespace mssdfs::preload

int main(int argc, char** argv) {
  namespace preload = mssdfs::preload;
  const bool every_site = argc == 2 && std::string_view(argv[1]) == preload::kEverySiteOption;
  if (argc > 1 && !every_site) return preload::Fail("its only option is --every-site");
  return preload::Scan(every_site);
}
