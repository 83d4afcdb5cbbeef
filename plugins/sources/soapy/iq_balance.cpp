#include "iq_balance.h"

#include <SoapySDR/Device.hpp>

bool set_iq_balance_mode(SoapySDRDevice *device, size_t channel, bool automatic)
{
    try {
        reinterpret_cast<SoapySDR::Device *>(device)->setIQBalanceMode(SOAPY_SDR_RX, channel,
                                                                       automatic);
        return true;
    } catch (...) {
        return false;
    }
}
