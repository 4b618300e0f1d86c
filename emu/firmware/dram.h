#ifndef EMU_FIRMWARE_DRAM_H_
#define EMU_FIRMWARE_DRAM_H_

#include "emu/firmware/ftl.h"

namespace mssdfs::firmware {

// What the device's DRAM does between the host and the FTL. A call that starts `at` some time
// returns when the host may go on.
class Dram {
 public:
  virtual ~Dram() = default;

  // Whether it has something of the page that flash has not.
  virtual bool Holds(PageNumber page) const = 0;
  virtual Time ReadLine(LineAddress address, Line& bytes, Time at) = 0;
  virtual Time WriteLine(LineAddress address, const Line& bytes, Time at) = 0;
  virtual Fetched ReadPage(PageNumber page, Time at) = 0;
  virtual Time WritePage(PageNumber page, PageData data, Time at) = 0;
  virtual void Discard(PageNumber page) = 0;
  // Does the background work that would have begun by now.
  virtual void CatchUp(Time /*now*/) {}
  // Sends all that it has to flash.
  virtual Time Drain(Time at) = 0;
};

}  // namespace mssdfs::firmware

#endif  // EMU_FIRMWARE_DRAM_H_
