<?xml version="1.0" encoding="UTF-8"?>
<!-- For Fast DDS 2 (Humble, Jazzy). A reader asks for a lost message at the writer's next heartbeat, and holds
     back all later ones until then. By default that takes up to 3 s, more than the filter's history. -->
<profiles xmlns="http://www.eprosima.com/XMLSchemas/fastRTPS_Profiles">
  <data_writer profile_name="lossy_link" is_default_profile="true">
    <times>
      <heartbeatPeriod><sec>0</sec><nanosec>50000000</nanosec></heartbeatPeriod>
    </times>
  </data_writer>
</profiles>
