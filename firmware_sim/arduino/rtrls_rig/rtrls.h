// The device's side of an rtrls link: a sample clock, text or binary samples, commands from the
// host, and a watchdog on those commands. Include it from one file only: it defines an interrupt.
//
// On AVR boards the clock takes Timer1, so the Servo library and PWM on its pins (9 and 10 on an
// Uno) are not available. Other boards, and AVRs with RTRLS_USE_TIMER1 0, are paced by micros().
#pragma once

#include <Arduino.h>
#include <math.h>
#include <stdlib.h>
#include <string.h>

#ifndef RTRLS_USE_TIMER1
#if defined(__AVR__) && defined(TIMSK1)
#define RTRLS_USE_TIMER1 1
#else
#define RTRLS_USE_TIMER1 0
#endif
#endif

namespace rtrls {

struct Tick {
  uint16_t sequence;  // skips the ticks that loop() was too slow for, so the host sees the loss
  uint32_t time_us;
};

#if RTRLS_USE_TIMER1
static volatile uint16_t timer_ticks;
static volatile uint32_t timer_time_us;

ISR(TIMER1_COMPA_vect) {
  timer_ticks++;
  timer_time_us = micros();
}

class SampleClock {
 public:
  // At 16 MHz the period can be up to 4.19 s.
  void begin(uint32_t period_us) {
    const uint8_t prescaler_shifts[] = {0, 3, 6, 8, 10};
    const uint32_t cycles = period_us * (F_CPU / 1000000UL);
    uint8_t choice = 0;
    while (choice < 4 && (cycles >> prescaler_shifts[choice]) > 65536UL) choice++;
    noInterrupts();
    TCCR1A = 0;
    TCCR1B = _BV(WGM12) | (choice + 1);  // count to OCR1A and start again
    OCR1A = min(cycles >> prescaler_shifts[choice], 65536UL) - 1;
    TCNT1 = 0;
    TIFR1 = _BV(OCF1A);
    TIMSK1 = _BV(OCIE1A);
    interrupts();
  }

  bool due(Tick &tick) {
    noInterrupts();
    const uint16_t ticks = timer_ticks;
    tick.time_us = timer_time_us;
    interrupts();
    if (ticks == seen_) return false;
    seen_ = ticks;
    tick.sequence = ticks - 1;
    return true;
  }

 private:
  uint16_t seen_ = 0;
};
#else
class SampleClock {
 public:
  void begin(uint32_t period_us) {
    period_us_ = period_us;
    last_us_ = micros();
  }

  bool due(Tick &tick) {
    tick.time_us = micros();
    const uint32_t elapsed = (tick.time_us - last_us_) / period_us_;
    if (elapsed == 0) return false;
    last_us_ += elapsed * period_us_;  // absolute deadlines: lateness does not accumulate
    ticks_ += elapsed;
    tick.sequence = ticks_ - 1;
    return true;
  }

 private:
  uint32_t period_us_ = 1, last_us_ = 0;
  uint16_t ticks_ = 0;
};
#endif

class Watchdog {
 public:
  explicit Watchdog(uint32_t timeout_ms) : timeout_ms_(timeout_ms) {}

  void feed() {
    fed_ms_ = millis();
    armed_ = true;
  }

  // True once each time that commands stop.
  bool tripped() {
    if (!armed_ || millis() - fed_ms_ < timeout_ms_) return false;
    armed_ = false;
    return true;
  }

 private:
  const uint32_t timeout_ms_;
  uint32_t fed_ms_ = 0;
  bool armed_ = false;
};

// Collects the bytes of one command. One that is too long is dropped whole.
class Inbox {
 public:
  uint8_t bytes[40];

  void add(uint8_t value) {
    if (length_ < sizeof bytes - 1) bytes[length_++] = value;
    else overflowed_ = true;
  }

  // The length of the command, which is now terminated in `bytes`; 0 if there is none.
  uint8_t take() {
    const uint8_t length = overflowed_ ? 0 : length_;
    bytes[length] = 0;
    length_ = 0;
    overflowed_ = false;
    return length;
  }

 private:
  uint8_t length_ = 0;
  bool overflowed_ = false;
};

// Lines of seq,time_us,channels... out; one decimal number a line in.
class TextLink {
 public:
  explicit TextLink(Stream &stream, uint8_t decimals = 4) : stream_(stream), decimals_(decimals) {}

  void begin(const char *names) {
    stream_.print(F("seq,time_us,"));
    stream_.println(names);
  }

  void message(const char *text) { stream_.println(text); }

  void send(const Tick &tick, const float *channels, uint8_t count) {
    stream_.print(tick.sequence);
    stream_.print(',');
    stream_.print(tick.time_us);
    for (uint8_t i = 0; i < count; i++) {
      stream_.print(',');
      stream_.print(channels[i], decimals_);
    }
    stream_.println();
  }

  bool receive(float &command) {
    for (int waiting = stream_.available(); waiting > 0; waiting--) {
      const uint8_t value = stream_.read();
      if (value != '\n' && value != '\r') inbox_.add(value);
      else if (parse(command)) return true;
    }
    return false;
  }

 private:
  bool parse(float &command) {
    const uint8_t length = inbox_.take();
    const char *text = reinterpret_cast<const char *>(inbox_.bytes);
    char *end;
    command = strtod(text, &end);
    if (end == text) return false;
    while (*end == ' ') end++;
    return end == text + length && isfinite(command);
  }

  Stream &stream_;
  const uint8_t decimals_;
  Inbox inbox_;
};

// rtrls frames both ways: COBS(payload + CRC-32) and a zero byte. Assumes a little-endian board.
class FrameLink {
 public:
  // Room for 16 channels; longer text is cut. Below 250, so that COBS never splits a run.
  static const uint8_t MAX_PAYLOAD = 7 + 4 * 16;

  explicit FrameLink(Stream &stream) : stream_(stream) {}

  void begin(const char *names) {
    stream_.write(uint8_t(0));
    send_text(NAMES, names);
  }

  void message(const char *text) { send_text(MESSAGE, text); }

  void send(const Tick &tick, const float *channels, uint8_t count) {
    start(SAMPLE);
    append(&tick.sequence, sizeof tick.sequence);
    append(&tick.time_us, sizeof tick.time_us);
    append(channels, count * sizeof(float));
    finish();
  }

  bool receive(float &command) {
    for (int waiting = stream_.available(); waiting > 0; waiting--) {
      const uint8_t value = stream_.read();
      if (value != 0) inbox_.add(value);
      else if (parse(command)) return true;
    }
    return false;
  }

 private:
  enum Type : uint8_t { SAMPLE = 1, COMMAND = 2, NAMES = 3, MESSAGE = 4 };

  struct __attribute__((packed)) CommandFrame {
    uint8_t cobs_code, type;
    uint16_t sequence;
    float value;
    uint32_t crc;
  };

  static uint32_t crc32(const uint8_t *data, uint8_t length) {
    uint32_t crc = 0xFFFFFFFFUL;
    while (length--) {
      crc ^= *data++;
      for (uint8_t bit = 0; bit < 8; bit++) crc = (crc >> 1) ^ (crc & 1 ? 0xEDB88320UL : 0);
    }
    return ~crc;
  }

  void send_text(Type type, const char *text) {
    start(type);
    append(text, strlen(text));
    finish();
  }

  void start(Type type) {
    payload_[0] = type;
    length_ = 1;
  }

  void append(const void *data, size_t size) {
    const size_t room = MAX_PAYLOAD - length_;
    if (size > room) size = room;
    memcpy(payload_ + length_, data, size);
    length_ += size;
  }

  void finish() {
    const uint32_t crc = crc32(payload_, length_);
    memcpy(payload_ + length_, &crc, sizeof crc);
    const uint8_t total = length_ + sizeof crc;
    uint8_t run_start = 0;
    for (uint8_t i = 0; i <= total; i++) {
      if (i < total && payload_[i] != 0) continue;
      stream_.write(uint8_t(i - run_start + 1));
      stream_.write(payload_ + run_start, i - run_start);
      run_start = i + 1;
    }
    stream_.write(uint8_t(0));
  }

  bool parse(float &command) {
    CommandFrame frame;
    if (inbox_.take() != sizeof frame) return false;
    // Each COBS code gives the distance to the next, and stands where a zero was.
    size_t at = inbox_.bytes[0];
    while (at < sizeof frame) {
      const uint8_t code = inbox_.bytes[at];
      inbox_.bytes[at] = 0;
      at += code;
    }
    memcpy(&frame, inbox_.bytes, sizeof frame);
    const uint8_t payload_length = sizeof frame - sizeof frame.cobs_code - sizeof frame.crc;
    command = frame.value;
    return at == sizeof frame && frame.type == COMMAND &&
           frame.crc == crc32(inbox_.bytes + 1, payload_length) && isfinite(command);
  }

  Stream &stream_;
  uint8_t payload_[MAX_PAYLOAD + sizeof(uint32_t)];
  uint8_t length_ = 0;
  Inbox inbox_;
};

}  // namespace rtrls
