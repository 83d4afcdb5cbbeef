// A SoapySDR driver with no hardware, whose faults are scripted by its arguments:
//
//   format      the native type (CS16, with a rail of 2048)
//   stamps      0: no hardware time. bytes: twice as fast, as in SoapyRTLSDR 0.3.1 to 0.3.3, and
//               fragments: the same for every fourth read, with those between counted on from it.
//               frozen: never moving, as in SoapyBladeRF 0.4.2 with two channels. jitter
//   rates       airspy: lists two, and reports back any. hackrf: lists whole MS/s, and takes any
//   plain=1     no corrections and no gain stages
//   start       refuse, require, late or mute: what it makes of a timed start
//   fault       overflow, skip, abrupt, reset, unplug or hang, once, at sample 4096 or `at`
//   air         a file of cf32 at the radio's rate, which is on the air at air_hz, in a loop. It is
//               heard in place of the samples below while it lies within the band
//   log         a file to which it appends each setting
//
// Sample n of channel c is n % 101 + j(c + 8 k), where k is the carrier in units of 100 MHz.
#include <SoapySDR/Device.hpp>
#include <SoapySDR/Formats.hpp>
#include <SoapySDR/Registry.hpp>

#include <atomic>
#include <cmath>
#include <complex>
#include <fstream>
#include <stdexcept>

namespace
{

using std::string;
using Names = std::vector<string>;

constexpr long long LOST = 777, BACKLOG = 3000, CLOCK_START_NS = 5000000000;

// These outlive a device, as the state of a socket outlives what is plugged into it.
std::atomic<bool> faulted{false};
std::atomic<int> absences{0};

class TestRadio : public SoapySDR::Device
{
  public:
    explicit TestRadio(SoapySDR::Kwargs given) : args(std::move(given))
    {
        if (option("absent") == "1" || absences-- > 0) {
            throw std::runtime_error("no such radio");
        }
    }

    size_t getNumChannels(int) const override
    {
        return 4;
    }
    Names listAntennas(int, size_t) const override
    {
        return {"RX1", "RX2"};
    }
    void setAntenna(int, size_t channel, const string &name) override
    {
        log("antenna", channel, name);
    }
    Names listClockSources() const override
    {
        return {"internal", "external"};
    }
    void setClockSource(const string &name) override
    {
        log("clock", 0, name);
    }
    void setTimeSource(const string &name) override
    {
        log("time", 0, name);
    }
    void setBandwidth(int, size_t channel, double hz) override
    {
        log("bandwidth", channel, hz);
    }

    // 48 MHz over a whole number.
    void setSampleRate(int, size_t, double hz) override
    {
        if (hz > 48e6) {
            throw std::runtime_error("too fast");
        }
        rate_hz = args.count("rates") ? hz : 48e6 / std::round(48e6 / hz);
    }
    std::vector<double> listSampleRates(int, size_t) const override
    {
        std::vector<double> rates;
        for (int n = 1; n <= 20 && option("rates") == "hackrf"; n++) {
            rates.push_back(n * 1e6);
        }
        return option("rates") == "airspy" ? std::vector<double>{10e6, 2.5e6} : rates;
    }

    // As in SoapyRTLSDR: whole ppm, and settings that the device's arguments do not reach.
    bool hasFrequencyCorrection(int, size_t) const override
    {
        return !args.count("plain");
    }
    void setFrequencyCorrection(int, size_t channel, double value) override
    {
        ppm = std::trunc(value);
        log("ppm", channel, ppm);
    }
    double getFrequencyCorrection(int, size_t) const override
    {
        return ppm;
    }
    SoapySDR::ArgInfoList getSettingInfo() const override
    {
        SoapySDR::ArgInfoList list(2);
        list[0].key = "biastee";
        list[0].type = SoapySDR::ArgInfo::BOOL;
        list[1].key = "direct_samp";
        list[1].type = SoapySDR::ArgInfo::STRING;
        list[1].options = list[1].optionNames = {"0", "1", "2"};
        return list;
    }
    void writeSetting(const string &key, const string &value) override
    {
        log(key.c_str(), 0, value);
    }
    string readSetting(const string &) const override
    {
        return "false";
    }
    SoapySDR::ArgInfoList getSettingInfo(int, size_t) const override
    {
        SoapySDR::ArgInfoList list(1);
        list[0].key = "notch";
        list[0].type = SoapySDR::ArgInfo::STRING;
        return list;
    }
    void writeSetting(int, size_t channel, const string &key, const string &value) override
    {
        log(key.c_str(), channel, value);
    }

    bool hasDCOffsetMode(int, size_t) const override
    {
        return !args.count("plain");
    }
    void setDCOffsetMode(int, size_t channel, bool automatic) override
    {
        log("dc", channel, automatic);
    }
    bool hasIQBalanceMode(int, size_t) const override
    {
        return !args.count("plain");
    }
    void setIQBalanceMode(int, size_t channel, bool automatic) override
    {
        log("iq", channel, automatic);
    }

    Names listGains(int, size_t) const override
    {
        return args.count("plain") ? Names{} : Names{"LNA", "VGA"};
    }
    SoapySDR::Range getGainRange(int, size_t, const string &) const override
    {
        return {0, 40};
    }
    void setGain(int, size_t channel, const string &name, double db) override
    {
        log(name.c_str(), channel, db);
        stage_db = db;
    }
    double getGain(int, size_t, const string &) const override
    {
        return stage_db;
    }

    double getSampleRate(int, size_t) const override
    {
        return rate_hz;
    }

    SoapySDR::RangeList getFrequencyRange(int, size_t) const override
    {
        return {{50e6, 1000e6}};
    }
    void setFrequency(int, size_t channel, double hz, const SoapySDR::Kwargs &tuning) override
    {
        // As in SoapyRTLSDR, tuning undoes the correction unless it is told to leave that alone.
        if (ppm != 0 && !(tuning.count("CORR") && tuning.at("CORR") == "IGNORE")) {
            setFrequencyCorrection(SOAPY_SDR_RX, channel, 0);
        }
        if (hz == 666e6 && channel == 1) {
            throw std::runtime_error("no lock");
        }
        log("carrier", channel, hz);
        carrier_hz = std::round(hz / 1e3) * 1e3;
        tuned_at = count ? count + BACKLOG : 0;
    }
    double getFrequency(int, size_t) const override
    {
        return carrier_hz;
    }

    bool hasGainMode(int, size_t) const override
    {
        return true;
    }
    void setGainMode(int, size_t channel, bool automatic) override
    {
        log("agc", channel, automatic);
    }
    SoapySDR::Range getGainRange(int, size_t) const override
    {
        return {0, 60};
    }
    void setGain(int, size_t channel, double db) override
    {
        log("gain", channel, db);
        gain_db = db;
    }
    double getGain(int, size_t) const override
    {
        return gain_db;
    }

    bool hasHardwareTime(const string &) const override
    {
        return option("stamps") != "0";
    }
    long long getHardwareTime(const string &) const override
    {
        return CLOCK_START_NS;
    }

    Names getStreamFormats(int, size_t) const override
    {
        return {option("format", SOAPY_SDR_CS16), SOAPY_SDR_CF32};
    }
    string getNativeStreamFormat(int, size_t, double &full_scale) const override
    {
        string native = option("format", SOAPY_SDR_CS16);
        full_scale = native == SOAPY_SDR_CF32 ? 1 : native.back() == '8' ? 128 : 2048;
        return native;
    }
    SoapySDR::Stream *setupStream(int, const string &type, const std::vector<size_t> &chosen,
                                  const SoapySDR::Kwargs &stream_args) override
    {
        log("stream", 0, SoapySDR::KwargsToString(stream_args));
        format = type;
        channels = chosen;
        return reinterpret_cast<SoapySDR::Stream *>(this);
    }

    int activateStream(SoapySDR::Stream *, int flags, long long at_ns, size_t) override
    {
        const bool timed = flags & SOAPY_SDR_HAS_TIME;
        if (option("start") == (timed ? "refuse" : "require")) {
            return SOAPY_SDR_NOT_SUPPORTED;
        }
        log("start", 0, timed ? (at_ns - CLOCK_START_NS) / 1000000 : 0);
        if (timed && option("start") == "late" && at_ns - CLOCK_START_NS < 300000000) {
            stuck = SOAPY_SDR_STREAM_ERROR;
        } else if (timed && option("start") == "mute") {
            stuck = SOAPY_SDR_TIMEOUT;
        }
        return 0;
    }

    int readStream(SoapySDR::Stream *, void *const *planes, size_t room, int &flags,
                   long long &stamp_ns, long) override
    {
        const string fault = count == fault_at && !faulted.exchange(true) ? option("fault") : "";
        count += fault == "overflow" || fault == "skip" ? LOST : 0;
        clock_ns -= fault == "reset" ? CLOCK_START_NS : 0;
        if (fault == "unplug" || fault == "hang") {
            stuck = fault == "hang" ? SOAPY_SDR_TIMEOUT : SOAPY_SDR_STREAM_ERROR;
            absences = 2;
        }
        if (stuck || fault == "overflow") {
            return stuck ? stuck : SOAPY_SDR_OVERFLOW;
        }
        const size_t n = std::min<size_t>(room, 512);
        flags = (hasHardwareTime("") ? SOAPY_SDR_HAS_TIME : 0) |
                (fault == "abrupt" ? SOAPY_SDR_END_ABRUPT : 0);
        flags |=
            option("stamps") == "fragments" && count % 2048 != 1536 ? SOAPY_SDR_MORE_FRAGMENTS : 0;
        stamp_ns = clock_ns + std::llround(static_cast<double>(ticks()) * 1e9 / rate_hz);
        for (size_t t = 0; t < n; t++, count++) {
            band = count >= tuned_at ? static_cast<int>(carrier_hz / 100e6) : band;
            for (size_t i = 0; i < channels.size(); i++) {
                const std::complex<double> value =
                    args.count("air")
                        ? heard()
                        : std::complex<double>(static_cast<double>(count % 101),
                                               static_cast<double>(channels[i]) + 8 * band);
                store(planes[i], 2 * t, static_cast<int>(std::lround(value.real())));
                store(planes[i], 2 * t + 1, static_cast<int>(std::lround(value.imag())));
            }
        }
        return static_cast<int>(n);
    }

  private:
    string option(const string &key, const string &otherwise = "") const
    {
        return args.count(key) ? args.at(key) : otherwise;
    }

    std::complex<double> heard()
    {
        if (air.empty()) {
            std::ifstream file(option("air"), std::ios::binary | std::ios::ate);
            air.resize(static_cast<size_t>(file.tellg()) / sizeof air[0]);
            file.seekg(0).read(reinterpret_cast<char *>(air.data()),
                               static_cast<std::streamsize>(air.size() * sizeof air[0]));
            air_hz = std::stod(option("air_hz"));
        }
        const double turns = (air_hz - carrier_hz) / rate_hz;
        const std::complex<double> sent = air[static_cast<size_t>(count) % air.size()];
        return std::abs(turns) < 0.3
                   ? sent * std::polar(1.0, 2 * M_PI * turns * static_cast<double>(count))
                   : 0;
    }

    long long ticks() const
    {
        const string kind = option("stamps");
        return kind == "bytes"       ? 2 * count
               : kind == "fragments" ? count + count / 2048 * 2048
               : kind == "frozen"    ? 0
               : kind == "jitter"    ? count + count / 1024 % 2 * 3
                                     : count;
    }

    template <typename Value> void log(const char *what, size_t channel, const Value &value) const
    {
        if (args.count("log")) {
            std::ofstream(option("log"), std::ios::app) << what << channel << '=' << value << ';';
        }
    }

    void store(void *plane, size_t at, int value) const
    {
        if (format[1] == 'F') {
            static_cast<float *>(plane)[at] = static_cast<float>(value);
        } else if (format[2] == '1') {
            static_cast<int16_t *>(plane)[at] = static_cast<int16_t>(value);
        } else {
            static_cast<int8_t *>(plane)[at] = static_cast<int8_t>(value);
        }
    }

    SoapySDR::Kwargs args;
    string format;
    std::vector<std::complex<float>> air;
    double air_hz = 0;
    std::vector<size_t> channels;
    double rate_hz = 0, carrier_hz = 0, gain_db = 0, stage_db = 0, ppm = 0;
    long long fault_at = std::stoll(option("at", "4096"));
    long long count = 0, tuned_at = 0, clock_ns = CLOCK_START_NS;
    int band = 0, stuck = 0;
};

SoapySDR::KwargsList find(const SoapySDR::Kwargs &args)
{
    if (args.count("log")) {
        std::ofstream(args.at("log"), std::ios::app) << "probed;";
    }
    return {args};
}

SoapySDR::Device *make(const SoapySDR::Kwargs &args)
{
    return new TestRadio(args);
}

const SoapySDR::Registry registration("fadetest", find, make, SOAPY_SDR_ABI_VERSION);

} // namespace
